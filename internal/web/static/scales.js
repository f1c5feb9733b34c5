// The scales and axes of a chart.
import { band, ticks } from "./format.js";
import { withLimits } from "./marks.js";

/** @param {string} name */
export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

// By the ticks' spacing in seconds: their label, and the label where a new year, month or day begins.
const date = "\n{YYYY}-{MM}-{DD}";
export const timeLabels = [
  [28 * 86400, "{YYYY}-{MM}"],
  [86400, "{MMM} {D}", "\n{YYYY}"],
  [60, "{HH}:{mm}", date, null, date],
  [1, "{HH}:{mm}:{ss}", date, null, date],
  [0.001, "{mm}:{ss}.{fff}", date, null, date],
].map((row) => [...row, ...Array(8 - row.length).fill(null), 1]);

export const plainAxis = () => ({
  stroke: colour("soft"),
  grid: { stroke: colour("line"), width: 1 },
  ticks: { show: false },
});

const axisFont = "12px system-ui, sans-serif";
const ruler = /** @type {CanvasRenderingContext2D} */ (document.createElement("canvas").getContext("2d"));

/**
 * An axis that is as wide as its labels.
 * @param {(width: number) => void} sized
 * @returns {object}
 */
export const valueAxis = (sized) => ({
  ...plainAxis(),
  font: axisFont,
  /** @type {(plot: any, values: number[], axis: number, space: number, step: number) => string[]} */
  values: (_plot, values, _axis, _space, step) => ticks(values, step),
  size: (/** @type {any} */ _, /** @type {string[] | null} */ labels) => {
    ruler.font = axisFont;
    const width = Math.ceil(Math.max(36, ...(labels ?? []).map((label) => ruler.measureText(label).width))) + 12;
    sized(width);
    return width;
  },
});

/**
 * @param {number | null} low
 * @param {number} high
 * @returns {(number | null)[]} with some room above and below
 */
export function padded(low, high) {
  if (low === null || !(low <= high)) return [null, null];
  const size = Math.max(Math.abs(low), Math.abs(high));
  const isFlat = high - low <= size * 1e-13; // Less than that is the rounding of the numbers.
  const room = isFlat ? size / 100 || 1 : (high - low) / 10;
  return [low - room, high + room];
}

/**
 * The lowest and the highest of the estimates' bands. The band of a first result, or of one after a long gap, can be so
 * wide that all else would be a flat line. So none counts for more than a few times the usual one.
 * @param {Partial<import("./chart.js").Point>[]} points
 * @returns {number[]} empty if there is none
 */
export function reachOfBands(points) {
  const known = points.flatMap(({ estimate, variance }) =>
    typeof estimate === "number" && typeof variance === "number" ? [{ estimate, width: band(variance) }] : [],
  );
  if (known.length === 0) return [];
  const widths = known.map(({ width }) => width).sort((a, b) => a - b);
  const widest = 3 * widths[Math.floor((widths.length - 1) / 2)];
  return [
    known.reduce((low, { estimate, width }) => Math.min(low, estimate - Math.min(width, widest)), Infinity),
    known.reduce((high, { estimate, width }) => Math.max(high, estimate + Math.min(width, widest)), -Infinity),
  ];
}

/**
 * @param {(number | null)[]} levels that must fit
 * @param {import("./marks.js").Marks} marks
 * @returns {(number | null)[]}
 */
export function rangeFor(levels, marks) {
  const known = levels.filter((level) => level !== null).filter(Number.isFinite);
  return known.length ? padded(...withLimits(marks, Math.min(...known), Math.max(...known))) : [null, null];
}
