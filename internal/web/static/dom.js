// Building the page. Text goes in only as text nodes, so no name or payload is ever read as HTML.
import { link } from "./address.js";
import * as format from "./format.js";

/**
 * @param {string} tag
 * @param {Record<string, any>} [attributes] a function is a listener; false and undefined are left out
 * @param {...(Node | string)} children
 * @returns {any}
 */
export function h(tag, attributes = {}, ...children) {
  const node =
    tag === "svg" || tag === "path"
      ? document.createElementNS("http://www.w3.org/2000/svg", tag)
      : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value !== false && value !== undefined) node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

/**
 * Makes a parent's children like the given ones, and keeps the nodes that it
 * can, so that a refresh takes away neither the focus nor a selection.
 * @param {Element} parent
 * @param {Node[]} wanted
 */
export function patch(parent, wanted) {
  wanted.forEach((node, i) => {
    const old = parent.childNodes[i];
    if (!old) parent.append(node);
    else if (old instanceof Element && node instanceof Element && old.cloneNode().isEqualNode(node.cloneNode()))
      patch(old, [...node.childNodes]);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
}

/**
 * @param {string} label
 * @param {string} value
 * @param {string} [tone] a class
 * @returns {HTMLElement}
 */
export const tile = (label, value, tone) =>
  h("div", { class: "tile" }, h("span", {}, label), h("b", { class: tone }, value));

/**
 * A place for things that are wrong, each under a key of its own.
 * @returns {{node: HTMLElement, set: (key: string, ...texts: string[]) => void}}
 */
export function notices() {
  const node = h("div", { class: "notices", role: "status" });
  /** @type {Map<string, string[]>} */
  const byKey = new Map();
  return {
    node,
    set(key, ...texts) {
      byKey.set(key, texts);
      patch(
        node,
        [...new Set([...byKey.values()].flat())].map((text) => h("p", {}, text)),
      );
    },
  };
}

/** @type {Record<string, {label: string, meaning: string}>} */
export const flags = {
  alert: { label: "alert", meaning: "Its estimate is beyond the limit of an alert" },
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
 * @param {string[]} names
 * @returns {HTMLElement[]}
 */
export const badges = (names) =>
  names.map((name) => {
    // During an upgrade, another worker may know a flag that this page does not.
    const { label, meaning } = flags[name] ?? { label: name, meaning: "" };
    return h("span", { class: `flag ${name}`, title: meaning }, label);
  });

/**
 * @param {{sensor: string, field: string}} series
 * @param {import("./api.js").Params} [range] to open it at
 * @returns {HTMLElement}
 */
export const seriesLink = ({ sensor, field }, range = {}) =>
  h("a", { href: link("series", { sensor, field, ...range }) }, ...format.breakable(format.name({ sensor, field })));
