// The card that says which fields of a sensor give no reading, and why.
import { get, poll } from "./api.js";
import { h, patch } from "./dom.js";
import * as format from "./format.js";

/**
 * @param {{field: string, reason: string}} leftOut
 * @returns {HTMLElement}
 */
const entry = ({ field, reason }) =>
  h("li", {}, h("code", {}, ...format.breakable(field || "value")), h("span", { class: "soft" }, ` ${reason}`));

/**
 * @param {string} sensor
 * @param {Parameters<typeof poll>[2]} report
 * @param {AbortSignal} signal
 * @returns {HTMLElement}
 */
export function leftOutCard(sensor, report, signal) {
  const card = h("section", { class: "card", id: "left-out", hidden: "" });
  poll(60000, signal, report, async (own) => {
    const fields = (await get("left-out", { sensor }, own)).left_out;
    card.hidden = fields.length === 0;
    patch(card, [h("h2", {}, "Fields of this sensor that give no reading"), h("ul", {}, ...fields.map(entry))]);
  });
  return card;
}
