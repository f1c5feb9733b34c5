import { drawCones } from "./forecast.js";
import { band, number, withUnit } from "./format.js";
import { drawMarks, withLimits } from "./marks.js";

/**
 * @typedef {object} Point one result, or a bucket of them
 * @property {number} ts
 * @property {number | null} low
 * @property {number | null} high
 * @property {number | null} outlier
 * @property {number | null} reset
 * @property {number | null} estimate
 * @property {number | null} variance
 * @property {number | null} gain
 */

/**
 * Turns the API's columns into points.
 * @param {Record<string, any>} columns
 * @returns {Point[]}
 */
export const pointsOf = (columns) =>
  (columns.ts ?? []).map((/** @type {number} */ _, /** @type {number} */ i) =>
    Object.fromEntries(
      ["ts", "low", "high", "outlier", "reset", "estimate", "variance", "gain"].map((key) => [key, columns[key][i]]),
    ),
  );

/**
 * Breaks the lines where readings are absent for long, and where an angle crosses north.
 * @param {Point[]} points
 * @param {number} wrap
 * @returns {Partial<Point>[]}
 */
function withGaps(points, wrap) {
  const steps = points
    .slice(1)
    .map((p, i) => p.ts - points[i].ts)
    .filter((step) => step > 0)
    .sort((a, b) => a - b);
  const long = 6 * steps[Math.floor(steps.length * 0.75)];
  return points.flatMap((p, i) => {
    const before = points[i - 1];
    const crosses = before && wrap > 0 && Math.abs((p.estimate ?? NaN) - (before.estimate ?? NaN)) > wrap / 2;
    return before && (p.ts - before.ts > long || crosses) ? [{ ts: (before.ts + p.ts) / 2 }, p] : [p];
  });
}

// By the ticks' spacing in seconds: their label, and the label where a new year, month or day begins.
const date = "\n{YYYY}-{MM}-{DD}";
const timeLabels = [
  [28 * 86400, "{YYYY}-{MM}"],
  [86400, "{MMM} {D}", "\n{YYYY}"],
  [60, "{HH}:{mm}", date, null, date],
  [1, "{HH}:{mm}:{ss}", date, null, date],
  [0.001, "{mm}:{ss}.{fff}", date, null, date],
].map((row) => [...row, ...Array(8 - row.length).fill(null), 1]);

/** @param {string} name */
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

/** The readings with the estimate, and the gain below. */
export class Chart {
  /**
   * @param {HTMLElement} parent
   * @param {(from: number, to: number) => void} zoom is told of a range that was dragged out
   * @param {AbortSignal} signal
   */
  constructor(parent, zoom, signal) {
    // The two plots share the cursor, but not a drag. The other plot may not know where that began.
    const isNoButton = (/** @type {string} */ event) => event !== "mousedown" && event !== "mouseup";
    const value = (/** @type {any} */ _, /** @type {number | null} */ v) => withUnit(number(v), this.unit);
    const dots = (/** @type {string} */ label, /** @type {string} */ name, /** @type {number} */ size) => ({
      label,
      value,
      stroke: colour(name),
      paths: () => null,
      points: { show: true, size, width: 0, space: 0, fill: colour(name) },
    });
    const line = (/** @type {string} */ label, /** @type {string} */ name, /** @type {number} */ width) => ({
      label,
      value,
      width,
      stroke: colour(name),
      points: { show: false },
    });
    const axis = { stroke: colour("soft"), grid: { stroke: colour("line"), width: 1 }, ticks: { show: false } };
    const common = {
      width: parent.clientWidth,
      cursor: { sync: { key: "series", filters: { pub: isNoButton } }, y: false, drag: { setScale: false } },
      hooks: {
        setSelect: [
          (/** @type {any} */ u) => {
            const { left, width } = u.select;
            u.setSelect({ width: 0, height: 0 }, false);
            if (width > 5) zoom(u.posToVal(left, "x"), u.posToVal(left + width, "x"));
          },
        ],
      },
      padding: [8, 8, null, 0],
    };
    /** @type {[number, number]} */
    this.range = [0, 1];
    const x = { range: () => this.range };
    const uPlot = /** @type {any} */ (globalThis).uPlot;
    /** @type {import("./marks.js").Marks} */
    this.marks = { limits: [], stretches: [] };
    /** @type {import("./forecast.js").Cone[]} */
    this.cones = [];
    this.unit = "";
    const y = {
      range: (/** @type {any} */ _, /** @type {number | null} */ low, /** @type {number} */ high) => {
        if (low === null) return [null, null];
        const ends = this.cones.flatMap((cone) => [cone.low, cone.high]);
        return uPlot.rangeNum(...withLimits(this.marks, Math.min(low, ...ends), Math.max(high, ...ends)), 0.1, true);
      },
    };
    const drawAll = (/** @type {any} */ u) => {
      drawMarks(u, this.marks, colour);
      drawCones(u, this.cones, colour("other"));
    };
    this.top = new uPlot(
      {
        ...common,
        height: Math.min(380, Math.max(240, parent.clientWidth * 0.6)),
        hooks: { ...common.hooks, draw: [drawAll] },
        scales: { x, y },
        axes: [
          { ...axis, space: 80, values: timeLabels },
          { ...axis, size: 56 },
        ],
        series: [
          { label: "time", value: "{YYYY}-{MM}-{DD} {HH}:{mm}:{ss}" },
          dots("reading", "dot", 3.5),
          { ...dots("", "dot", 3.5), class: "plain" },
          { ...line("", "band", 0), class: "plain" },
          { ...line("95% band", "band", 0), fill: undefined },
          line("estimate", "accent", 2),
          line("with your q", "other", 2),
          dots("outlier", "bad", 7),
          dots("reset", "reset", 10),
        ],
        bands: [{ series: [4, 3], fill: colour("band") }],
      },
      [[]],
      parent,
    );
    this.bottom = new uPlot(
      {
        ...common,
        height: 90,
        legend: { show: false },
        scales: {
          x,
          y: {
            range: (/** @type {any} */ _, /** @type {number} */ low, /** @type {number} */ high) => [
              Math.min(low, 0),
              Math.max(high, 1),
            ],
          },
        },
        axes: [
          { ...axis, space: 80, size: 8, values: () => [] },
          { ...axis, size: 40, space: 20, label: "gain", labelSize: 16 },
        ],
        series: [{}, line("gain", "accent", 1.5), line("", "other", 1.5)],
      },
      [[]],
      parent,
    );
    const resizing = new ResizeObserver(() => {
      for (const u of [this.top, this.bottom]) u.setSize({ width: parent.clientWidth, height: u.height });
    });
    resizing.observe(parent);
    signal.addEventListener("abort", () => {
      resizing.disconnect();
      this.top.destroy();
      this.bottom.destroy();
    });
  }

  /**
   * @param {[number, number]} range
   * @param {Point[]} points
   * @param {Point[]} others the same readings under another q
   * @param {number} wrap
   */
  draw(range, points, others, wrap) {
    this.range = [range[0], Math.max(range[1], ...this.cones.map((cone) => cone.to))];
    const [own, other] = [withGaps(points, wrap), withGaps(others, wrap)];
    const edge = (/** @type {number} */ side) =>
      own.map(({ estimate, variance }) =>
        typeof estimate === "number" && typeof variance === "number" ? estimate + side * band(variance) : null,
      );
    /** @type {(list: Partial<Point>[], key: keyof Point) => (number | null)[]} */
    const column = (list, key) => list.map((p) => p[key] ?? null);
    const { join } = /** @type {any} */ (globalThis).uPlot;
    const [times, low, high, below, above, estimate, outlier, reset, gain, yours, yourGain] = join([
      [
        column(own, "ts"),
        column(own, "low"),
        own.map((p) => (p.high === p.low ? null : p.high)),
        edge(-1),
        edge(1),
        column(own, "estimate"),
        column(own, "outlier"),
        column(own, "reset"),
        own.map((p) => ("gain" in p ? (p.gain ?? undefined) : null)),
      ],
      [column(other, "ts"), column(other, "estimate"), other.map((p) => ("gain" in p ? (p.gain ?? undefined) : null))],
    ]);
    this.top.setData([times, low, high, below, above, estimate, yours, outlier, reset]);
    this.bottom.setData([times, gain, yourGain]);
    this.top.root.querySelectorAll(".u-series")[6].hidden = others.length === 0;
  }
}
