import { drawCones } from "./forecast.js";
import { band, number, withUnit } from "./format.js";
import { drawMarks } from "./marks.js";
import { colour, padded, plainAxis, rangeFor, reachOfBands, timeLabels, valueAxis } from "./scales.js";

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

/**
 * @typedef {object} Overlay another series on the chart
 * @property {string} name
 * @property {string} unit
 * @property {boolean} isMember Its readings are drawn, and not its estimate.
 * @property {Point[]} points
 */

const uPlot = /** @type {any} */ (globalThis).uPlot;

/**
 * @param {number} place among the overlays
 * @returns {string} the name of its colour
 */
export const overlayColour = (place) => `series${place % 6}`;

/** @type {(label: string, colourName: string, size: number) => object} */
const dots = (label, colourName, size) => ({
  label,
  stroke: colour(colourName),
  paths: () => null,
  points: { show: true, size, width: 0, space: 0, fill: colour(colourName) },
});

/** @type {(label: string, colourName: string, width: number) => object} */
const line = (label, colourName, width) => ({ label, width, stroke: colour(colourName), points: { show: false } });

/** The places of some series among those of the upper plot. */
const [bandBottom, bandTop, withYourQ] = [3, 4, 6];

/** The readings with the estimate, and the gain below. */
export class Chart {
  /**
   * @param {HTMLElement} parent
   * @param {(from: number, to: number) => void} zoom is told of a range that was dragged out
   * @param {AbortSignal} signal
   */
  constructor(parent, zoom, signal) {
    this.parent = parent;
    this.zoom = zoom;
    /** @type {[number, number]} */
    this.range = [0, 1];
    /** @type {import("./marks.js").Marks} */
    this.marks = { limits: [], stretches: [] };
    /** @type {import("./forecast.js").Cone[]} */
    this.cones = [];
    /** @type {Overlay[]} */
    this.overlays = [];
    /** @type {number[]} */
    this.bandReach = [];
    this.unit = "";
    /** The widths of the upper plot's axes, which the lower one follows. */
    this.margins = { left: 48, right: 0 };
    /** What the plots were built for. */
    this.layout = "";
    /** @type {any[]} the upper and the lower */
    this.plots = [];
    const resizing = new ResizeObserver(() => {
      for (const plot of this.plots) plot.setSize({ width: parent.clientWidth, height: plot.height });
    });
    resizing.observe(parent);
    signal.addEventListener("abort", () => {
      resizing.disconnect();
      for (const plot of this.plots) plot.destroy();
    });
  }

  /** @returns {number} the room to the right of both plots, where half of the last time label may stand */
  rightMargin() {
    const halfOfADate = 38;
    return Math.max(halfOfADate, 8 + this.margins.right);
  }

  /** @returns {any} */
  commonOptions() {
    // The two plots share the cursor, but not a drag. The other plot may not know where that began.
    const isNoButton = (/** @type {string} */ event) => event !== "mousedown" && event !== "mouseup";
    const select = (/** @type {any} */ plot) => {
      const { left, width } = plot.select;
      plot.setSelect({ width: 0, height: 0 }, false);
      if (width > 5) this.zoom(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
    };
    return {
      width: this.parent.clientWidth,
      cursor: { sync: { key: "series", filters: { pub: isNoButton } }, y: false, drag: { setScale: false } },
      hooks: { setSelect: [select] },
      padding: [8, () => this.rightMargin() - this.margins.right, null, 0],
      scales: { x: { range: () => this.range } },
    };
  }

  /**
   * @param {Overlay} overlay
   * @returns {string} Each unit has a scale of its own.
   */
  scaleOf({ unit, isMember }) {
    return isMember || unit === this.unit ? "y" : `in ${unit}`;
  }

  /** @returns {object[]} */
  upperSeries() {
    /** @typedef {(plot: any, value: number | null, series: number, place: number) => string} Legend */
    /** @type {(plot: any, place: number) => number} */
    const varianceAt = ({ data }, place) => ((data[bandTop][place] - data[bandBottom][place]) / 2 / band(1)) ** 2;
    /** @type {Legend} */
    const reading = (_, value) => withUnit(number(value), this.unit);
    /** @type {Legend} */
    const estimate = (plot, value, _, place) => withUnit(number(value, value && varianceAt(plot, place)), this.unit);
    /** @type {Legend} */
    const edges = (plot, top, series, place) => {
      if (typeof top !== "number") return "–";
      return `${number(plot.data[bandBottom][place], varianceAt(plot, place))} to ${estimate(plot, top, series, place)}`;
    };
    const overlays = this.overlays.map((overlay, i) => ({
      ...(overlay.isMember ? dots(overlay.name, overlayColour(i), 2.5) : line(overlay.name, overlayColour(i), 2)),
      scale: this.scaleOf(overlay),
      value: /** @type {Legend} */ ((_, value) => withUnit(number(value), overlay.unit)),
    }));
    return [
      { label: "time", value: "{YYYY}-{MM}-{DD} {HH}:{mm}:{ss}" },
      { ...dots("reading", "dot", 3.5), value: reading },
      { ...dots("", "dot", 3.5), class: "plain" },
      { ...line("", "band", 0), class: "plain", auto: false },
      { ...line("95% band", "band", 0), value: edges, auto: false },
      { ...line("estimate", "accent", 2), value: estimate },
      { ...line("with your q", "other", 2), value: estimate },
      { ...dots("outlier", "bad", 7), value: reading },
      { ...dots("reset", "reset", 10), value: reading },
      ...overlays,
    ];
  }

  /** @returns {object} */
  upperOptions() {
    const options = this.commonOptions();
    /** @typedef {(plot: any, low: number | null, high: number) => (number | null)[]} Range */
    /** @type {Range} */
    const range = (_, low, high) =>
      rangeFor([low, high, ...this.bandReach, ...this.cones.flatMap((cone) => [cone.low, cone.high])], this.marks);
    options.scales.y = { range };
    /** @type {object[]} */
    const axes = [{ ...plainAxis(), space: 80, values: timeLabels }, valueAxis((width) => (this.margins.left = width))];
    this.margins.right = 0;
    for (const overlay of this.overlays.filter((one) => this.scaleOf(one) !== "y")) {
      const scale = this.scaleOf(overlay);
      options.scales[scale] = { range: /** @type {Range} */ ((_, low, high) => padded(low, high)) };
      const stroke = colour(overlayColour(this.overlays.indexOf(overlay)));
      const axis = valueAxis((width) => (this.margins.right = width));
      const hasRoom = axes.length === 2; // Further units show only in the legend.
      if (hasRoom) axes.push({ ...axis, scale, stroke, side: 1, grid: { show: false } });
    }
    const drawAll = (/** @type {any} */ plot) => {
      drawMarks(plot, this.marks, colour);
      drawCones(plot, this.cones, colour("other"));
    };
    return {
      ...options,
      height: Math.min(380, Math.max(240, this.parent.clientWidth * 0.6)),
      hooks: { ...options.hooks, draw: [drawAll] },
      axes,
      series: this.upperSeries(),
      bands: [{ series: [bandTop, bandBottom], fill: colour("band") }],
    };
  }

  /** @returns {object} */
  lowerOptions() {
    const options = this.commonOptions();
    const labelSize = 16;
    /** @type {(plot: any, low: number, high: number) => number[]} */
    const range = (_, low, high) => [Math.min(low, 0), Math.max(high, 1)];
    return {
      ...options,
      height: 90,
      legend: { show: false },
      padding: [8, () => this.rightMargin(), null, 0],
      scales: { ...options.scales, y: { range } },
      axes: [
        { ...plainAxis(), space: 80, size: 8, values: () => [] },
        { ...plainAxis(), size: () => this.margins.left - labelSize, space: 20, label: "gain", labelSize },
      ],
      series: [{}, line("gain", "accent", 1.5), line("", "other", 1.5)],
    };
  }

  /** Makes the plots again if they need other series or axes. */
  build() {
    const layout = JSON.stringify(this.overlays.map((overlay) => [overlay.name, this.scaleOf(overlay)]));
    if (layout === this.layout) return;
    this.layout = layout;
    for (const plot of this.plots) plot.destroy();
    this.plots = [this.upperOptions(), this.lowerOptions()].map((options) => new uPlot(options, [[]], this.parent));
  }

  /**
   * @param {[number, number]} range
   * @param {Point[]} points
   * @param {Point[]} tuned the same readings under another q
   * @param {number} wrap
   */
  draw(range, points, tuned, wrap) {
    this.build();
    this.range = [range[0], Math.max(range[1], ...this.cones.map((cone) => cone.to))];
    this.bandReach = reachOfBands(points);
    const own = withGaps(points, wrap);
    const other = withGaps(tuned, wrap);
    const edge = (/** @type {number} */ side) =>
      own.map(({ estimate, variance }) =>
        typeof estimate === "number" && typeof variance === "number" ? estimate + side * band(variance) : null,
      );
    /** @type {(list: Partial<Point>[], key: keyof Point) => (number | null)[]} */
    const column = (list, key) => list.map((p) => p[key] ?? null);
    // A gap breaks the line of the gain, but a reading that has none does not.
    const gains = (/** @type {Partial<Point>[]} */ list) => list.map((p) => ("gain" in p ? (p.gain ?? undefined) : null));
    // A fusion's own value is that of just one member.
    const readings = this.overlays.some(({ isMember }) => isMember) ? own.map(() => ({})) : own;
    const overlaid = this.overlays.map(({ points: all, isMember }) => {
      const list = isMember ? all : withGaps(all, 0);
      return [column(list, "ts"), isMember ? list.map((p) => p.low ?? p.outlier ?? null) : column(list, "estimate")];
    });
    const [times, low, high, below, above, estimate, outlier, reset, gain, yours, yourGain, ...overlays] = uPlot.join([
      [
        column(own, "ts"),
        column(readings, "low"),
        column(readings, "high").map((value, i) => (value === own[i].low ? null : value)),
        edge(-1),
        edge(1),
        column(own, "estimate"),
        column(own, "outlier"),
        column(own, "reset"),
        gains(own),
      ],
      [column(other, "ts"), column(other, "estimate"), gains(other)],
      ...overlaid,
    ]);
    const [upper, lower] = this.plots;
    upper.setData([times, low, high, below, above, estimate, yours, outlier, reset, ...overlays]);
    lower.setData([times, gain, yourGain]);
    upper.root.querySelectorAll(".u-series")[withYourQ].hidden = tuned.length === 0;
  }
}
