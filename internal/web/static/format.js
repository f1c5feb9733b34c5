/**
 * A number to the digit that its error makes meaningful.
 * @param {number | null | undefined} value
 * @param {number | null} [variance]
 * @returns {string}
 */
export function number(value, variance) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  if (size >= 1e9 || (size < 1e-5 && size > 0)) return value.toExponential(3);
  if (!variance) return String(Number(value.toPrecision(7)));
  return value.toFixed(Math.min(12, Math.max(0, 1 - Math.floor(Math.log10(band(variance))))));
}

/**
 * @param {number} variance
 * @returns {number} half the width of the 95% band
 */
export const band = (variance) => 1.96 * Math.sqrt(variance);

/**
 * @param {number | null} variance
 * @returns {string}
 */
export const errorBar = (variance) => (variance === null ? "–" : `±\u00a0${number(band(variance), variance)}`);

/**
 * @param {number} n
 * @returns {string}
 */
export const count = (n) => Math.round(n).toLocaleString("en-US");

/**
 * @param {number} seconds
 * @returns {string}
 */
export function age(seconds) {
  if (seconds < 100) return `${Math.max(0, Math.round(seconds))} s`;
  if (seconds < 6000) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} d`;
}

/**
 * @param {{sensor: string, field: string}} series
 * @returns {string}
 */
export const name = (series) => (series.field ? `${series.sensor}.${series.field}` : series.sensor);

/**
 * Lets a long name wrap after its dots and slashes, and not in the middle of a word.
 * @param {string} text
 * @returns {(string | Node)[]}
 */
export const breakable = (text) => text.split(/(?<=[./_])/).flatMap((part) => [part, document.createElement("wbr")]);
