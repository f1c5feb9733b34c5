// Other series on a series' chart: the members of a fusion, and those that the user has added.
import { get, poll } from "./api.js";
import { overlayColour, pointsOf } from "./chart.js";
import { h, patch, searchField } from "./dom.js";
import * as format from "./format.js";

/** @typedef {import("./api.js").Name} Name */

const mostAdded = 6;

/**
 * @param {string | undefined} text of the page's state: a list of pairs of sensor and field, as JSON
 * @returns {Name[]}
 */
function parseAdded(text) {
  try {
    return [...JSON.parse(text ?? "")].slice(0, mostAdded).map(([sensor, field]) => ({ sensor, field }));
  } catch {
    return [];
  }
}

export class Overlays {
  /**
   * @param {Record<string, string>} state the page's; the added series are kept in it under "with"
   * @param {() => import("./api.js").Params} span gives the visible range
   * @param {{changed: () => void, report: (...problem: string[]) => void}} page
   * @param {AbortSignal} signal
   */
  constructor(state, span, page, signal) {
    this.state = state;
    /** @type {import("./chart.js").Overlay[]} */
    this.drawn = [];
    /** @type {Name[]} */
    this.members = [];
    this.added = parseAdded(state.with);
    this.chosen = h("span", { class: "bar" });
    this.offered = h("span", { class: "bar", click: (/** @type {any} */ { target }) => this.add(target.dataset) });
    this.search = searchField("Add a series to the chart", "", () => this.offer());
    this.node = h("div", { class: "bar", id: "overlays" }, this.chosen, this.search, this.offered);

    this.offer = poll(60000, signal, page.report, async (own) => {
      const search = this.search.value.trim();
      const rows = search ? (await get("fleet", { search, sort: "name", limit: 5 }, own)).rows : [];
      const buttons = rows.map((/** @type {Name} */ name) =>
        h("button", { "data-sensor": name.sensor, "data-field": name.field }, ...format.breakable(`+ ${format.name(name)}`)),
      );
      patch(this.offered, search && !rows.length ? [h("span", { class: "soft" }, "No series matches.")] : buttons);
    });
    this.refresh = poll(3000, signal, page.report, async (own) => {
      const names = [...this.members, ...this.added];
      if (names.length + this.drawn.length === 0 || !(await get("status", {}, own)).database) return;
      const drawn = [];
      for (const name of names) {
        const isMember = this.members.includes(name);
        const unit = isMember ? "" : ((await get("series", name, own)).series?.unit ?? "");
        const points = pointsOf(await get("history", { ...span(), ...name }, own));
        drawn.push({ name: format.name(name), unit, isMember, points });
      }
      this.drawn = drawn;
      page.changed();
    });
    this.showChosen();
  }

  /** @param {import("./api.js").Row | null} row */
  showMembersOf(row) {
    const members = row?.model === "fuse" ? (row.group?.members ?? []) : [];
    const names = members.filter(({ sensor }) => sensor).map(({ sensor, field }) => ({ sensor, field }));
    if (!row || JSON.stringify(names) === JSON.stringify(this.members)) return;
    this.members = names;
    this.showChosen();
    this.refresh();
  }

  /** @param {Partial<Name>} name */
  add({ sensor, field = "" }) {
    if (sensor === undefined) return;
    const others = this.added.filter((name) => name.sensor !== sensor || name.field !== field);
    this.search.value = "";
    this.offer();
    this.choose([...others, { sensor, field }]);
  }

  /** @param {Name[]} added */
  choose(added) {
    this.added = added;
    this.state.with = added.length ? JSON.stringify(added.map(({ sensor, field }) => [sensor, field])) : "";
    this.showChosen();
    this.search.focus();
    this.refresh();
  }

  showChosen() {
    const buttons = this.added.map((name, i) => {
      const click = () => this.choose(this.added.filter((other) => other !== name));
      const attributes = { class: overlayColour(this.members.length + i), title: "Take it off the chart", click };
      return h("button", attributes, ...format.breakable(`${format.name(name)} ×`));
    });
    this.chosen.replaceChildren(...buttons);
    this.search.disabled = this.added.length >= mostAdded;
  }
}
