// The reasons for which a series needs attention. All but alert, reset and clock are kinds of event too.
import { h } from "./dom.js";

/** @type {Record<string, {label: string, meaning: string}>} */
export const flags = {
  alert: { label: "alert", meaning: "It is beyond the limit of an alert" },
  overruled: { label: "overruled", meaning: "Its readings are being set aside, so the estimate does not follow them" },
  silent: { label: "silent", meaning: "Silent for longer than is usual for it" },
  missing: { label: "missing", meaning: "Its readings come, but have no value" },
  stuck: { label: "stuck", meaning: "It has lost its noise, and repeats one value" },
  outliers: { label: "outliers", meaning: "Many recent readings were beyond the gate" },
  member: { label: "member", meaning: "One of the sensors that it fuses has been set aside" },
  drift: { label: "drift", meaning: "One of the sensors that it fuses drifts away from the others" },
  reset: { label: "reset", meaning: "Its value or its clock jumped lately, which is unusual for it" },
  clock: {
    label: "clock off",
    meaning: "Its clock is not set, stands still, or is over five minutes plus its usual pause from the broker's",
  },
  mixed: { label: "mixed", meaning: "Several devices share its subject, and the others have series of their own" },
};

/**
 * During an upgrade, another worker may know a flag that this page does not.
 * @param {string} name
 */
const flagNamed = (name) => (Object.hasOwn(flags, name) ? flags[name] : { label: name, meaning: "" });

/**
 * @param {string} name
 * @returns {HTMLElement}
 */
export const badge = (name) =>
  h("span", { class: `flag ${name}`, title: flagNamed(name).meaning }, flagNamed(name).label);

/**
 * @param {string} name
 * @returns {HTMLElement}
 */
export const explained = (name) => h("p", { class: "soft" }, badge(name), " ", flagNamed(name).meaning);

/** @returns {HTMLElement} */
export const flagLegend = () =>
  h("details", {}, h("summary", {}, "What the flags mean"), ...Object.keys(flags).map(explained));
