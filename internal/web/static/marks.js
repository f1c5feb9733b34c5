// What a chart shows besides the readings: the limits of alerts, and the stretches in which events were firing.
import { timeOf } from "./events.js";
import { number } from "./format.js";

/**
 * @typedef {object} Marks
 * @property {{label: string, level: number}[]} limits
 * @property {{kind: string, from: number, to: number}[]} stretches
 */

/**
 * @param {import("./api.js").Limit[]} alerts
 * @param {import("./api.js").SeriesEvent[]} events newest first
 * @returns {Marks}
 */
export function marksOf(alerts, events) {
  const limits = alerts.flatMap(({ name, above, below }) =>
    [above, below].filter((level) => level !== null).map((level) => ({ label: `${name} ${number(level)}`, level })),
  );
  /** @type {Map<string, number>} */
  const ends = new Map();
  const stretches = [];
  for (const event of events) {
    if (event.state === "firing") {
      stretches.push({ kind: event.kind, from: timeOf(event), to: ends.get(event.kind) ?? Infinity });
    }
    ends.set(event.kind, timeOf(event));
  }
  return { limits, stretches };
}

/**
 * Widens the scale to the limits that are near. A far one would flatten the readings.
 * @param {Marks} marks
 * @param {number} low
 * @param {number} high
 * @returns {[number, number]}
 */
export function withLimits({ limits }, low, high) {
  const reach = 2 * (high - low);
  const near = limits.map(({ level }) => level).filter((level) => level > low - reach && level < high + reach);
  return [Math.min(low, ...near), Math.max(high, ...near)];
}

/**
 * @param {any} plot a uPlot
 * @param {Marks} marks
 * @param {(name: string) => string} colour
 */
export function drawMarks(plot, { limits, stretches }, colour) {
  const { ctx, bbox } = plot;
  const pixel = devicePixelRatio;
  const right = bbox.left + bbox.width;
  const xOf = (/** @type {number} */ time) =>
    plot.valToPos(Math.min(Math.max(time, plot.scales.x.min), plot.scales.x.max), "x", true);
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  ctx.font = `${12 * pixel}px system-ui, sans-serif`;
  ctx.textAlign = "left";
  ctx.textBaseline = "bottom";
  const kinds = [...new Set(stretches.map(({ kind }) => kind))].sort();
  for (const { kind, from, to } of stretches) {
    if (to < plot.scales.x.min || from > plot.scales.x.max) continue;
    const width = Math.max(xOf(to) - xOf(from), 2 * pixel);
    ctx.fillStyle = colour("firing");
    ctx.globalCompositeOperation = "destination-over"; // The shade lies behind the lines, and does not tint them.
    ctx.fillRect(xOf(from), bbox.top, width, bbox.height);
    ctx.globalCompositeOperation = "source-over";
    ctx.fillStyle = colour("warn");
    const hasRoom = width > ctx.measureText(kind).width + 6 * pixel;
    if (hasRoom) ctx.fillText(kind, xOf(from) + 3 * pixel, bbox.top + 15 * pixel * (1 + kinds.indexOf(kind)));
  }
  ctx.strokeStyle = colour("warn");
  ctx.fillStyle = colour("warn");
  ctx.textAlign = "right";
  ctx.lineWidth = 2 * pixel;
  ctx.setLineDash([6 * pixel, 4 * pixel]);
  const lineHeight = 15 * pixel;
  // These count the lines of text at each edge, where the limits go that lie off the chart.
  let [above, below] = [kinds.length, 0];
  for (const { label, level } of limits) {
    const y = plot.valToPos(level, "y", true);
    const bottom = bbox.top + bbox.height;
    if (y < bbox.top) {
      ctx.fillText(`↑ ${label}`, right - 3 * pixel, bbox.top + (1 + above) * lineHeight);
      above++;
    } else if (y > bottom) {
      ctx.fillText(`↓ ${label}`, right - 3 * pixel, bottom - below * lineHeight);
      below++;
    } else {
      ctx.beginPath();
      ctx.moveTo(bbox.left, y);
      ctx.lineTo(right, y);
      ctx.stroke();
      ctx.fillText(label, right - 3 * pixel, y - 2 * pixel);
    }
  }
  ctx.restore();
}
