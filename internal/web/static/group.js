// The card of a derived series: the group's other series, its members, and a track's path.
import { link } from "./address.js";
import { get, poll } from "./api.js";
import { h, patch } from "./dom.js";
import * as format from "./format.js";
import { drawPath } from "./path.js";

const faults = ["stuck", "jumped", "silent"];

/**
 * @param {import("./api.js").Member} member
 * @returns {HTMLElement}
 */
const memberLink = ({ series }) => h("a", { href: link("", { search: series }) }, ...format.breakable(series));

/**
 * @param {import("./api.js").Member} member
 * @returns {HTMLElement}
 */
function memberRow(member) {
  const { state = "", offset, noise } = member;
  const variance = noise ? (noise / 2) ** 2 : null;
  const sign = offset !== null && offset > 0 ? "+" : "";
  return h(
    "tr",
    {},
    h("td", {}, memberLink(member)),
    h("td", {}, h("span", { class: faults.includes(state) ? "flag stuck" : "soft" }, state)),
    h("td", {}, sign + format.number(offset, variance)),
    h("td", {}, format.number(noise, variance)),
  );
}

/**
 * @param {import("./api.js").Member[]} members
 * @returns {HTMLElement}
 */
function memberList(members) {
  if (!members[0].state) {
    return h("p", { class: "soft" }, "It reads ", ...members.flatMap((m, i) => [i ? ", " : "", memberLink(m)]), ".");
  }
  const heads = ["Member", "State", "Offset", "Noise"].map((label) => h("th", {}, label));
  return h("table", {}, h("thead", {}, h("tr", {}, ...heads)), h("tbody", {}, ...members.map(memberRow)));
}

export class GroupCard {
  /**
   * @param {() => {from: number, to: number}} span gives the range that the page shows
   * @param {(...problem: string[]) => void} report
   * @param {AbortSignal} signal
   */
  constructor(span, report, signal) {
    this.facts = h("div");
    this.map = h("div", { class: "map" });
    this.node = h("section", { class: "card", id: "group", hidden: "" }, this.facts, this.map);
    /** @type {{sensor: string, field: string} | null} the latitude, if the group is a track */
    this.track = null;
    this.refresh = poll(2000, signal, report, async (own) => {
      if (!this.track || !(await get("status", {}, own)).database) return;
      const { fixes } = await get("path", { ...span(), ...this.track }, own);
      patch(this.map, drawPath(fixes, this.map.clientWidth));
    });
  }

  /** @param {import("./api.js").Row | null} row */
  show(row) {
    this.node.hidden = !row?.group;
    if (!row?.group) return;
    const { name, fields, members } = row.group;
    const others = fields.map((field) => {
      const href = link("series", { sensor: row.sensor, field });
      return h("a", { class: "button", href, "aria-current": field === row.field && "page" }, field);
    });
    patch(this.facts, [
      h("div", { class: "bar" }, h("h2", {}, `Group ${name}`), ...(fields.length > 1 ? others : [])),
      memberList(members),
    ]);
    if (row.model === "track" && !this.track) {
      this.track = { sensor: row.sensor, field: fields[0] };
      this.refresh();
    }
  }
}
