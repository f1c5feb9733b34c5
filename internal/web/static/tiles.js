// What a series' page says above its chart.
import { h, seriesLink, tile } from "./dom.js";
import { explained } from "./flags.js";
import { forecastTile } from "./forecast.js";
import * as format from "./format.js";
import { labelLinks } from "./labels.js";

/** @typedef {import("./api.js").Row} Row */

/**
 * @param {Row} row
 * @param {import("./api.js").Forecast[]} forecasts
 * @param {boolean} isStale The row is from before the worker stopped answering.
 * @returns {HTMLElement[]}
 */
export function rowTiles(row, forecasts, isStale) {
  const isOld = isStale || row.flags.includes("silent");
  const arrived = tile("Arrived", isStale ? "not known" : `${format.age(row.age)} ago`, isOld ? "bad" : undefined);
  if (row.ts === null) return [tile("Last value", "all were late"), arrived];
  const errorBar = row.variance === null ? "" : ` ${format.errorBar(row.variance)}`;
  const value = tile("Last value", format.withUnit(format.number(row.value), row.unit));
  const hasValue = !row.group || (row.value !== null && row.model !== "fuse");
  return [
    ...(hasValue ? [value] : []),
    arrived,
    tile(
      isOld ? "Estimate back then" : "Estimate",
      format.withUnit(format.number(row.estimate, row.variance) + errorBar, row.unit),
    ),
    ...forecasts.map((forecast) => forecastTile(forecast, row.unit)),
    ...(row.learned ? learnedTiles(row.learned, row.unit) : []),
  ];
}

/**
 * @param {import("./api.js").Learned} learned
 * @param {string} [unit]
 * @returns {HTMLElement[]}
 */
function learnedTiles({ kind, noise, interval, fault_codes: codes }, unit) {
  const tiles = [tile("Kind", kind === "unknown" ? "not known yet" : kind)];
  if (noise) tiles.push(tile("Noise", format.withUnit(format.number(Number(noise.toPrecision(2))), unit)));
  if (interval)
    tiles.push(tile("Usual interval", interval < 1 ? `${interval.toPrecision(2)} s` : format.age(interval)));
  if (codes.length) tiles.push(tile("Fault codes", codes.map((code) => format.number(code)).join(", "), "bad"));
  return tiles;
}

/**
 * @param {import("./api.js").Limit} limit
 * @param {string} [unit]
 * @returns {HTMLElement}
 */
function limitLine({ name, above, below, firing }, unit) {
  const sides = Object.entries({ above, below }).filter(([, level]) => level !== null);
  const levels = sides.map(([side, level]) => `${side} ${format.withUnit(format.number(level), unit)}`).join(" or ");
  const badge = h("span", { class: firing ? "flag alert" : "flag resolved" }, name);
  return h("p", { class: "soft" }, badge, firing ? ` is firing: ${levels}` : ` is quiet, and fires ${levels}`);
}

/**
 * @param {Row} row
 * @param {import("./api.js").Params} range that its links keep
 * @returns {HTMLElement[]}
 */
export function aboutRow({ flags, model, advice, labels, unit, alerts = [], feeds = [] }, range) {
  const groups = feeds.flatMap((name, i) => [i ? ", " : ". It feeds ", seriesLink(name, range)]);
  const lines = [
    h("p", { class: "soft" }, ...labelLinks(labels), `model ${model}`, ...groups),
    ...alerts.map((limit) => limitLine(limit, unit)),
    ...flags.filter((flag) => flag !== "alert").map(explained),
  ];
  if (advice) lines.push(h("p", { class: "soft" }, "This rule names all its devices alike: ", h("code", {}, advice)));
  return lines;
}
