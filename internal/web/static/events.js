// The page of events: what is firing now, and the latest changes.
import { remember, returnToPlace } from "./address.js";
import { get, poll } from "./api.js";
import { h, notices, patch, placeInList, searchField, seriesLink } from "./dom.js";
import { flagLegend, flags } from "./flags.js";
import * as format from "./format.js";

const pageSize = 50;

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
    h("span", { class: "soft detail" }, format.withLocalTimes(event.detail)),
    h("time", { class: "soft", datetime: event.ts }, format.time(timeOf(event))),
  );
}

/**
 * @param {import("./api.js").SeriesEvent} event
 * @returns {import("./api.js").Params} what makes the page of its series open on its stretch
 */
export const openingOn = ({ kind, received, seq, idx }) => ({ kind, received, seq, idx });

/** One list of events, with its pages. */
class EventList {
  /**
   * @param {string} id which is also the key of its offset in the state
   * @param {string} title
   * @param {Record<string, string>} state
   * @param {(change: Record<string, string>) => void} go
   */
  constructor(id, title, state, go) {
    this.offset = () => Math.max(Number(state[id]) || 0, 0);
    this.turn = (/** @type {number} */ pages) => go({ [id]: String(Math.max(this.offset() + pages * pageSize, 0) || "") });
    this.entries = h("ul", { class: "events" });
    this.total = h("span", { class: "soft" });
    this.previous = h("button", { class: "apart", click: () => this.turn(-1) }, "Previous");
    this.next = h("button", { click: () => this.turn(1) }, "Next");
    const bar = h("div", { class: "bar" }, this.total, this.previous, this.next);
    this.node = h("section", { class: "card", id, hidden: "" }, h("h2", {}, title), this.entries, bar);
  }

  /**
   * @param {{events: import("./api.js").SeriesEvent[], matched: number}} answer
   * @param {string} ifNone
   */
  draw({ events, matched }, ifNone) {
    const offset = this.offset();
    if (offset > 0 && events.length === 0) {
      this.turn(-Math.ceil((offset - matched + 1) / pageSize));
      return;
    }
    this.node.hidden = false;
    patch(
      this.entries,
      events.map((event) => eventEntry(event, seriesLink(event, openingOn(event)))),
    );
    this.total.textContent = matched ? placeInList(offset, events.length, matched) : ifNone;
    this.previous.disabled = offset === 0;
    this.next.disabled = offset + events.length >= matched;
    this.previous.hidden = matched <= pageSize;
    this.next.hidden = matched <= pageSize;
  }
}

/**
 * @param {Record<string, number>} firing counts by kind
 * @param {string[]} others kinds that need a button too
 * @param {string} chosen
 * @returns {HTMLElement[]} alerts first
 */
function kindButtons(firing, others, chosen) {
  const isBuiltIn = (/** @type {string} */ kind) => Number(Object.hasOwn(flags, kind));
  const counts = new Map(Object.entries(firing));
  return [...new Set([...counts.keys(), ...others])]
    .sort((a, b) => isBuiltIn(a) - isBuiltIn(b) || a.localeCompare(b))
    .map((kind) => {
      const label = `${kind} ${format.count(counts.get(kind) ?? 0)}`;
      return h("button", { "data-kind": kind, "aria-pressed": String(kind === chosen) }, label);
    });
}

/**
 * @param {HTMLElement} main
 * @param {Record<string, string>} state search, kind, and the offsets firing and changes
 * @param {AbortSignal} signal
 */
export function eventsPage(main, state, signal) {
  /** @param {Record<string, string>} change */
  const go = (change) => {
    Object.assign(state, change);
    remember("events", state);
    refresh();
  };
  const firstPages = { firing: "", changes: "" };
  const wrong = notices();
  const firing = new EventList("firing", "Firing now", state, go);
  const changes = new EventList("changes", "Latest changes", state, go);
  const search = searchField("Search series and kinds", state.search, (text) => go({ search: text, ...firstPages }));
  const chooseKind = (/** @type {any} */ { target }) => {
    const { kind } = target.dataset;
    if (kind) go({ kind: kind === state.kind ? "" : kind, ...firstPages });
  };
  const kinds = h("div", { class: "bar", role: "group", "aria-label": "Firing, by kind", click: chooseKind });
  const legend = flagLegend();
  legend.append(h("p", { class: "soft" }, "A kind that ends in :late is an alert on readings that came as a backlog."));
  main.replaceChildren(wrong.node, h("h1", {}, "Events"), h("div", { class: "bar" }, search), kinds, legend);
  main.append(firing.node, changes.node);

  const report = (/** @type {string[]} */ ...problem) => {
    wrong.set("load", ...problem);
    main.classList.toggle("stale", problem.length > 0);
  };
  const refresh = poll(2000, signal, report, async (own) => {
    if (!(await get("status", {}, own)).database)
      throw new Error("ClickHouse is off or not reached, and events are read from there. The fleet shows what fires.");
    const wanted = { search: state.search, kind: state.kind, limit: pageSize };
    const active = await get("events", { ...wanted, active: "true", offset: firing.offset() }, own);
    const latest = await get("events", { ...wanted, offset: changes.offset() }, own);
    const noMatch = (state.search || state.kind) && "None matches.";
    patch(kinds, kindButtons(active.kinds, [...Object.keys(latest.kinds), state.kind].filter(Boolean), state.kind));
    firing.draw(active, noMatch || "Nothing is firing.");
    changes.draw(latest, noMatch || "There has been no event.");
    returnToPlace();
  });
}
