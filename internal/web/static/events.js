// The page of events: what is firing now, and the latest changes.
import { remember } from "./address.js";
import { get, poll } from "./api.js";
import { h, notices, patch, seriesLink } from "./dom.js";
import * as format from "./format.js";

/**
 * @param {import("./api.js").SeriesEvent} event
 * @returns {number} seconds since 1970
 */
export const timeOf = (event) => Date.parse(event.ts) / 1000;

/**
 * @param {import("./api.js").SeriesEvent} event
 * @param {...Node} subject what the entry starts with
 * @returns {HTMLElement}
 */
export function eventEntry(event, ...subject) {
  const isFiring = event.state === "firing";
  const label = isFiring ? event.kind : `${event.kind} resolved`;
  return h(
    "li",
    {},
    h("div", {}, h("span", { class: `flag ${event.state}` }, label), " ", ...subject),
    h("span", { class: "soft detail" }, event.detail),
    h("time", { class: "soft", datetime: event.ts }, format.localTime(timeOf(event)).replace("T", " ")),
  );
}

/**
 * @param {string} title
 * @param {{events: import("./api.js").SeriesEvent[], matched: number}} answer
 * @param {string} ifNone
 * @param {(event: import("./api.js").SeriesEvent) => HTMLElement} linkOf
 * @returns {HTMLElement[]}
 */
function section(title, { events, matched }, ifNone, linkOf) {
  const parts = [h("h2", {}, title)];
  if (matched === 0) return [...parts, h("p", { class: "soft" }, ifNone)];
  parts.push(h("ul", { class: "events" }, ...events.map((event) => eventEntry(event, linkOf(event)))));
  if (matched > events.length) {
    const more = `These are the newest ${events.length} of ${format.count(matched)}. Search to see others.`;
    parts.push(h("p", { class: "soft" }, more));
  }
  return parts;
}

/**
 * @param {import("./api.js").SeriesEvent} event
 * @returns {HTMLElement} a link to its series, for the half hour on each side of it
 */
const linkAround = (event) => seriesLink(event, { from: timeOf(event) - 1800, to: timeOf(event) + 1800 });

/**
 * @param {HTMLElement} main
 * @param {Record<string, string>} state search
 * @param {AbortSignal} signal
 */
export function eventsPage(main, state, signal) {
  const wrong = notices();
  const firing = h("section", { class: "card", id: "firing", hidden: "" });
  const changes = h("section", { class: "card", id: "changes", hidden: "" });
  const search = h("input", {
    type: "search",
    placeholder: "Search series and kinds",
    "aria-label": "Search series and kinds",
    value: state.search ?? "",
    input: () => {
      state.search = search.value;
      remember("events", state);
      refresh();
    },
  });
  main.replaceChildren(h("h1", {}, "Events"), h("div", { class: "bar" }, search), wrong.node, firing, changes);
  const refresh = poll(
    2000,
    signal,
    (...problem) => wrong.set("load", ...problem),
    async (own) => {
      if (!(await get("status", {}, own)).database)
        throw new Error(
          "ClickHouse is off or not reached, and events are read from there. The fleet shows what fires.",
        );
      const active = await get("events", { search: state.search, active: "true" }, own);
      const latest = await get("events", { search: state.search }, own);
      const noMatch = state.search && "None matches.";
      patch(firing, section("Firing now", active, noMatch || "Nothing is firing.", seriesLink));
      patch(changes, section("Latest changes", latest, noMatch || "There has been no event.", linkAround));
      firing.hidden = false;
      changes.hidden = false;
    },
  );
}
