// A forecast on the chart of the series that it is of: a cone from the last estimate to the band at its horizon.
import { tile } from "./dom.js";
import * as format from "./format.js";

/**
 * @typedef {object} Cone
 * @property {number} from a time
 * @property {number} to
 * @property {number} start the estimate at the first time
 * @property {number} middle at the second time
 * @property {number} low
 * @property {number} high
 */

/**
 * A long horizon would squeeze the readings, so a cone ends where it has taken half as much room as they have.
 * @param {import("./api.js").Forecast[]} forecasts
 * @param {number | null | undefined} start
 * @param {[number, number]} range of the readings that are shown
 * @returns {Cone[]}
 */
export function conesOf(forecasts, start, [from, to]) {
  return forecasts.flatMap(({ ts, horizon, estimate, low, high }) => {
    if (typeof start !== "number" || estimate === null || ts < from || ts > to + (to - from) / 20) return [];
    const share = Math.min(1, (to - from) / 2 / horizon);
    const partWay = (/** @type {number | null} */ end) => start + share * ((end ?? estimate) - start);
    return [
      { from: ts, to: ts + share * horizon, start, middle: partWay(estimate), low: partWay(low), high: partWay(high) },
    ];
  });
}

/**
 * @param {any} u a uPlot
 * @param {Cone[]} cones
 * @param {string} colour
 */
export function drawCones(u, cones, colour) {
  /** @type {CanvasRenderingContext2D} */
  const pen = u.ctx;
  /** @type {(ts: number, value: number) => [number, number]} */
  const place = (ts, value) => [u.valToPos(ts, "x", true), u.valToPos(value, "y", true)];
  pen.save();
  pen.fillStyle = colour;
  pen.strokeStyle = colour;
  pen.lineWidth = 2 * devicePixelRatio;
  pen.setLineDash([6 * devicePixelRatio, 4 * devicePixelRatio]);
  for (const { from, to, start, middle, low, high } of cones) {
    pen.globalAlpha = 0.2;
    pen.beginPath();
    pen.moveTo(...place(from, start));
    pen.lineTo(...place(to, high));
    pen.lineTo(...place(to, low));
    pen.fill();
    pen.globalAlpha = 1;
    pen.beginPath();
    pen.moveTo(...place(from, start));
    pen.lineTo(...place(to, middle));
    pen.stroke();
  }
  pen.restore();
}

/**
 * @param {import("./api.js").Forecast} forecast
 * @param {string} [unit]
 * @returns {HTMLElement}
 */
export function forecastTile({ horizon, estimate, low, high }, unit) {
  const variance = low === null || high === null ? null : ((high - low) / 2 / format.band(1)) ** 2;
  const range = variance ? ` (${format.number(low, variance)} to ${format.number(high, variance)})` : "";
  return tile(`In ${format.age(horizon)}`, format.withUnit(format.number(estimate, variance), unit) + range);
}
