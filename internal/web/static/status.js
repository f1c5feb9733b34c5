// The pipeline's own state, above the list of series.
import { get, poll } from "./api.js";
import { h, patch, tile } from "./dom.js";
import * as format from "./format.js";

/**
 * @param {{pipeline: string, ingest: boolean}} status
 * @returns {Node[]}
 */
function firstSteps(status) {
  const steps = [
    h("h2", {}, "No readings yet"),
    h("p", {}, "Send a number, JSON or line protocol to a sensor's subject, and it appears here."),
    h("pre", {}, `nats pub ${status.pipeline}.raw.kitchen.temp 21.5`),
  ];
  if (status.ingest)
    steps.push(
      h("pre", {}, `curl -H "Authorization: Bearer $INGEST_TOKEN" -d 21.5 ${location.origin}/ingest/kitchen.temp`),
    );
  return [
    ...steps,
    h("p", {}, "Or replay a file, or simulate a fleet:"),
    h("pre", {}, "processor replay readings.csv\nprocessor simulate --sensors 100"),
  ];
}

/**
 * @param {any} status
 * @returns {HTMLElement[]}
 */
function statusTiles(status) {
  const troubles = status.faults.length + status.problems.length;
  return [
    tile("Series", format.count(status.series)),
    tile("Results/s", format.count(status.rate)),
    tile("Input lag", format.count(status.lag)),
    tile("Table lag", status.sink.owner ? format.count(status.sink.lag) : "no sink"),
    tile("Workers", format.count(Object.keys(status.workers).length)),
    tile("Faults", troubles ? String(troubles) : "none", troubles ? "bad" : "good"),
  ];
}

/**
 * @param {any} status
 * @returns {string[]}
 */
function troublesOf({ faults, problems, change, database }) {
  const troubles = [...faults.map((/** @type {any} */ fault) => `${fault.where}: ${fault.detail}`), ...problems];
  if (change) troubles.push(`The change from ${change.from} to ${change.to} shards waits for ${change.awaited}.`);
  if (!database)
    troubles.push("ClickHouse is off or not reached: this view is live, but history and rejections are missing.");
  return troubles;
}

/**
 * @param {any[]} shards
 * @returns {HTMLElement[]}
 */
function shardRows(shards) {
  const heads = ["Shard", "Worker", "Input lag", "Table lag"].map((label) => h("th", { scope: "col" }, label));
  const rows = shards.map(({ shard, holds, owner, lag, sink, output_server: server }) => {
    const name = (holds ?? shard) + (server ? ` on ${server}` : "");
    const cells = [name, owner || "none", format.count(lag), format.count(sink.lag)];
    return h("tr", {}, ...cells.map((cell) => h("td", {}, ...format.breakable(cell))));
  });
  return [h("thead", {}, h("tr", {}, ...heads)), h("tbody", {}, ...rows)];
}

/**
 * @param {ReturnType<typeof import("./dom.js").notices>} wrong
 * @param {() => void} drawn is called after each answer
 * @param {AbortSignal} signal
 * @returns {{tiles: HTMLElement, shards: HTMLElement, firstSteps: HTMLElement}}
 */
export function statusCards(wrong, drawn, signal) {
  const table = h("table");
  const cards = {
    tiles: h("div", { class: "tiles" }),
    shards: h("details", { class: "card", id: "shards", hidden: "" }, h("summary", {}, "Shards"), table),
    firstSteps: h("section", { class: "card", hidden: "" }),
  };
  const report = (/** @type {string[]} */ ...problem) => {
    wrong.set("status", ...problem);
    if (problem.length) patch(cards.tiles, [tile("Faults", "not known", "bad")]);
  };
  poll(2000, signal, report, async (own) => {
    const status = await get("status", {}, own);
    patch(cards.tiles, statusTiles(status));
    patch(cards.firstSteps, firstSteps(status));
    cards.shards.hidden = !status.shards;
    patch(table, status.shards ? shardRows(status.shards) : []);
    wrong.set("faults", ...troublesOf(status));
    drawn();
  });
  return cards;
}
