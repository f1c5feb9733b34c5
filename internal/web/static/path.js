// A track as seen from above. It needs no map, and so no request to another site.
import { h } from "./dom.js";

/**
 * @typedef {object} Fix
 * @property {number | null} lat
 * @property {number | null} lon
 * @property {number | null} raw_lat
 * @property {number | null} raw_lon
 * @property {boolean} outlier
 */

/** @typedef {[number, number]} Place */

const radians = Math.PI / 180;
const earthRadius = 6371009;

/**
 * Gives metres east and north of a centre. It holds at the poles and across the date line too.
 * @param {number} centreLat
 * @param {number} centreLon
 * @returns {(lat: number | null, lon: number | null) => Place[]} one place, or none
 */
function viewFrom(centreLat, centreLon) {
  const [sine, cosine] = [Math.sin(centreLat * radians), Math.cos(centreLat * radians)];
  return (lat, lon) => {
    if (lat === null || lon === null) return [];
    const turn = (lon - centreLon) * radians;
    const east = Math.cos(lat * radians) * Math.sin(turn);
    const north = cosine * Math.sin(lat * radians) - sine * Math.cos(lat * radians) * Math.cos(turn);
    return [[earthRadius * east, earthRadius * north]];
  };
}

/**
 * @param {Place[]} places that must fit
 * @param {number} width in pixels
 * @param {number} height
 * @returns {{metresPerPixel: number, pixel: (place: Place) => string}} What does not fit goes to the edge.
 */
function frame(places, width, height) {
  const margin = 14;
  const leastMetres = 30;
  const extent = (/** @type {number} */ axis) => {
    const values = places.map((place) => place[axis]);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return { middle: (low + high) / 2, size: Math.max(high - low, leastMetres) };
  };
  const [x, y] = [extent(0), extent(1)];
  const metresPerPixel = Math.max(x.size / (width - 2 * margin), y.size / (height - 4 * margin));
  /** @type {(metres: number, length: number) => string} */
  const along = (metres, length) => Math.max(4, Math.min(length / 2 + metres / metresPerPixel, length - 4)).toFixed(1);
  return {
    metresPerPixel,
    pixel: ([east, north]) => `${along(east - x.middle, width)} ${along(y.middle - north, height)}`,
  };
}

/**
 * @param {Fix[]} fixes
 * @param {number} width in pixels
 * @returns {Node[]}
 */
export function drawPath(fixes, width) {
  const last = fixes.findLast((fix) => fix.lat !== null);
  if (!last) return [h("p", { class: "soft" }, "There is no fix in this range.")];
  const view = viewFrom(last.lat ?? 0, last.lon ?? 0);
  const track = fixes.flatMap((fix) => view(fix.lat, fix.lon));
  const raw = (/** @type {boolean} */ outlier) =>
    fixes.filter((fix) => fix.outlier === outlier).flatMap((fix) => view(fix.raw_lat, fix.raw_lon));
  const height = Math.round(Math.min(380, Math.max(240, width * 0.6)));
  const { metresPerPixel, pixel } = frame([...track, ...raw(false)], width, height);
  /** @type {(name: string, places: Place[]) => Node} */
  const dots = (name, places) => h("path", { class: name, d: places.map((place) => `M${pixel(place)}h0`).join("") });
  const metres = 10 ** Math.floor(Math.log10(metresPerPixel * 200));
  const scale = metres < 1000 ? `${metres} m` : `${metres / 1000} km`;
  return [
    h(
      "svg",
      { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "The track, with its raw fixes" },
      dots("fixes", raw(false)),
      h("path", { class: "track", d: `M${track.map(pixel).join("L")}` }),
      dots("outliers", raw(true)),
      dots("now", track.slice(-1)),
      h("path", { class: "scale", d: `M2 ${height - 8}v5h${(metres / metresPerPixel).toFixed(1)}v-5` }),
    ),
    h(
      "p",
      { class: "soft" },
      `The bar is ${scale}, and north is up. Grey dots are raw fixes, and red ones were set aside.`,
    ),
  ];
}
