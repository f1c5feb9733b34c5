/**
 * A number to the digit that its error makes meaningful.
 * @param {number | null | undefined} value
 * @param {number | null} [variance]
 * @returns {string}
 */
export function number(value, variance) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  if (!variance) return size >= 1e15 || (size < 1e-5 && size > 0) ? value.toExponential(3) : plain(value);
  // The last digit that is shown is the second one of the band.
  const place = Math.floor(Math.log10(band(variance))) - 1;
  if (size >= 1e15 || (place < -7 && size < 1e-3)) {
    const digits = Math.floor(Math.log10(size)) - place;
    return digits < 0 ? "0" : value.toExponential(Math.min(digits, 15));
  }
  const rounded = Math.round(value / 10 ** place) * 10 ** place;
  return (rounded + 0).toFixed(Math.min(12, Math.max(0, -place))); // Adding 0 takes the sign from -0.
}

/**
 * @param {number} value
 * @returns {string} seven digits, or all that are before the point
 */
const plain = (value) => String(Math.abs(value) >= 1e7 ? Math.round(value) : Number(value.toPrecision(7)));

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
 * @param {string} text a number as it is shown
 * @param {string} [unit]
 * @returns {string}
 */
export const withUnit = (text, unit) => (unit && text !== "–" ? `${text}\u00a0${unit}` : text);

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
export const breakable = (text) =>
  text
    .split(/(?<=[./_])/)
    .flatMap((word) => word.match(/.{1,20}/gsu) ?? []) // A longer word would not fit a phone.
    .flatMap((part) => [part, document.createElement("wbr")]);

/**
 * @param {number} seconds since 1970
 * @returns {string} the local time, as an input for dates takes it
 */
export function localTime(seconds) {
  const date = new Date(1000 * seconds);
  return new Date(date.getTime() - 60000 * date.getTimezoneOffset()).toISOString().slice(0, 19);
}

/** The name of the zone of all times that are shown. */
export const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;

/**
 * @param {number} seconds since 1970
 * @returns {string}
 */
export const time = (seconds) => localTime(seconds).replace("T", " ");

/**
 * @param {string} text that may have times in UTC
 * @returns {string}
 */
export const withLocalTimes = (text) =>
  text.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, (utc) => (Date.parse(utc) ? time(Date.parse(utc) / 1000) : utc));

/**
 * The labels of an axis, with as many digits as it takes to tell them apart.
 * @param {number[]} values evenly spaced
 * @param {number} step between them
 * @returns {string[]}
 */
export function ticks(values, step) {
  const [mantissa, exponent] = step.toExponential(1).split("e");
  const lastPlace = Number(exponent) - (mantissa.endsWith("0") ? 0 : 1); // A step of 2.5 needs one more digit.
  const size = Math.max(...values.map(Math.abs));
  if (size >= 1e-4 && size < 1e13) {
    const decimals = Math.min(Math.max(-lastPlace, 0), 20);
    const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
    return values.map((value) => (value + 0).toLocaleString("en-US", digits));
  }
  return values.map((value) => {
    const decimals = Math.floor(Math.log10(Math.abs(value))) - lastPlace;
    return value === 0 ? "0" : value.toExponential(Math.min(Math.max(decimals, 0), 20));
  });
}
