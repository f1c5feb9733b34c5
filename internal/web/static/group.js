// The card of a derived series: the group's other series, its members, and a track's path.
import { link } from "./address.js";
import { get, poll } from "./api.js";
import { h, patch, seriesLink } from "./dom.js";
import * as format from "./format.js";
import { drawPath } from "./path.js";

const faults = ["stuck", "jumped", "silent"];

/** @typedef {import("./api.js").Params} Params */

/**
 * @param {import("./api.js").Member} member
 * @param {Params} range
 * @returns {HTMLElement}
 */
const memberLink = (member, range) => (member.sensor ? seriesLink(member, range) : h("span", {}, member.series));

/**
 * @param {import("./api.js").Member} member
 * @param {Params} range
 * @returns {HTMLElement}
 */
function memberRow(member, range) {
  const { state = "", offset, noise } = member;
  const variance = noise ? (noise / 2) ** 2 : null;
  const sign = offset !== null && offset > 0 ? "+" : "";
  return h(
    "tr",
    {},
    h("td", {}, memberLink(member, range)),
    h("td", {}, h("span", { class: faults.includes(state) ? "flag stuck" : "soft" }, state)),
    h("td", {}, sign + format.number(offset, variance)),
    h("td", {}, format.number(noise, variance)),
  );
}

/**
 * @param {import("./api.js").Member[]} members
 * @param {Params} range
 * @returns {HTMLElement}
 */
function memberList(members, range) {
  if (!members[0].state) {
    const links = members.flatMap((member, i) => [i ? ", " : "", memberLink(member, range)]);
    return h("p", { class: "soft" }, "It reads ", ...links, ".");
  }
  const heads = ["Member", "State", "Offset", "Noise"].map((label) => h("th", {}, label));
  const rows = members.map((member) => memberRow(member, range));
  return h("table", {}, h("thead", {}, h("tr", {}, ...heads)), h("tbody", {}, ...rows));
}

export class GroupCard {
  /**
   * @param {() => Params} span gives the range that the page shows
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

  /**
   * @param {import("./api.js").Row | null} row
   * @param {Params} range that its links keep
   */
  show(row, range) {
    this.node.hidden = !row?.group;
    if (!row?.group) return;
    const { name, fields, members } = row.group;
    const others = fields.map((field) => {
      const href = link("series", { sensor: row.sensor, field, ...range });
      return h("a", { class: "button", href, "aria-current": field === row.field && "page" }, field);
    });
    patch(this.facts, [
      h("div", { class: "bar" }, h("h2", {}, `Group ${name}`), ...(fields.length > 1 ? others : [])),
      memberList(members, range),
    ]);
    if (row.model === "track" && !this.track) {
      this.track = { sensor: row.sensor, field: fields[0] };
      this.refresh();
    }
  }
}
