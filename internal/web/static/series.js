import { remember } from "./address.js";
import { get, poll, query, subscribe } from "./api.js";
import { Chart, pointsOf } from "./chart.js";
import { badges, h, notices, patch, tile } from "./dom.js";
import { eventEntry } from "./events.js";
import { conesOf, forecastTile } from "./forecast.js";
import * as format from "./format.js";
import { GroupCard } from "./group.js";
import { labelLinks } from "./labels.js";
import { leftOutCard } from "./leftout.js";
import { marksOf } from "./marks.js";
import { TimeBar } from "./timebar.js";
import { Tuner } from "./tuner.js";

const maxLive = 20000;

/**
 * @param {any} result as it is published
 * @returns {import("./chart.js").Point}
 */
function pointOf({ ts, value, status, estimate, variance, gain }) {
  const reading = status === "outlier" || status === "missing" ? null : value;
  return {
    ts: Date.parse(ts) / 1000,
    low: reading,
    high: reading,
    estimate,
    variance,
    gain: gain || null,
    outlier: status === "outlier" ? value : null,
    reset: status === "reset" ? value : null,
  };
}

/**
 * @param {import("./api.js").Row} row
 * @param {import("./api.js").Forecast[]} forecasts
 * @returns {HTMLElement[]}
 */
function rowTiles(row, forecasts) {
  const silent = row.flags.includes("silent") ? "bad" : undefined;
  const errorBar = row.variance === null ? "" : ` ${format.errorBar(row.variance)}`;
  return [
    ...(row.group && row.value === null ? [] : [tile("Last value", format.withUnit(format.number(row.value), row.unit))]),
    tile("Arrived", `${format.age(row.age)} ago`, silent),
    tile(
      silent ? "Estimate back then" : "Estimate",
      format.withUnit(format.number(row.estimate, row.variance) + errorBar, row.unit),
    ),
    ...forecasts.map((forecast) => forecastTile(forecast, row.unit)),
    ...(row.learned ? learnedTiles(row.learned, row.unit) : []),
  ];
}

/**
 * @param {import("./api.js").Row} row
 * @returns {HTMLElement[]}
 */
function aboutRow({ flags, model, advice, labels, alerts = [] }) {
  const parts = [
    ...alerts.filter(({ firing }) => firing).map(({ name }) => h("span", { class: "flag alert" }, name)),
    ...badges(flags.filter((flag) => flag !== "alert")),
    ...labelLinks(labels),
    h("span", { class: "soft" }, ` model ${model}`),
  ];
  if (advice) {
    parts.push(h("span", { class: "soft" }, ". This rule names all its devices alike: ", h("code", {}, advice)));
  }
  return parts;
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
 * @param {HTMLElement} main
 * @param {Record<string, string>} state sensor and field; span to follow the newest readings, or from and to; q and r;
 *   source
 * @param {AbortSignal} signal
 */
export function seriesPage(main, state, signal) {
  const series = { sensor: state.sensor ?? "", field: state.field ?? "" };
  /** @type {import("./chart.js").Point[]} */
  let stored = [];
  /** @type {import("./chart.js").Point[]} results that have arrived since the page was opened */
  let live = [];
  /** @type {import("./api.js").Row | null} */
  let row = null;
  /** @type {import("./api.js").Forecast[]} */
  let forecasts = [];
  let wrap = 0;

  /** @type {import("./api.js").SeriesEvent[]} newest first */
  let events = [];

  const times = new TimeBar(state, () => {
    draw();
    reload();
    tuner.refresh();
    group.refresh();
  });
  const span = () => ({ ...series, from: Math.max(times.range()[0], -2e9), to: Math.min(times.range()[1], 9e9) });
  const storedSpan = () => ({ ...span(), source: state.source ?? "" });

  const wrong = notices();
  const [tiles, about, plots] = [h("div", { class: "tiles", id: "now" }), h("span"), h("div", { class: "chart" })];
  const eventCard = h("section", { class: "card", id: "events", hidden: "" });
  const download = h("a", { class: "button", download: "" }, "Download CSV");
  const recomputed = h("button", { class: "apart", click: switchSource }, "Recomputed");
  const tuner = new Tuner(state, span, () => draw(), signal);
  const group = new GroupCard(span, (...problem) => wrong.set("path", ...problem), signal);
  document.title = `${format.name(series)} · fleetfilter`;
  main.replaceChildren(
    h("div", { class: "bar" }, h("h1", {}, ...format.breakable(format.name(series))), about),
    tiles,
    wrong.node,
    group.node,
    h("section", { class: "card" }, h("div", { class: "bar" }, ...times.nodes, recomputed, download), plots),
    eventCard,
    tuner.node,
    leftOutCard(series.sensor, (...problem) => wrong.set("left-out", ...problem), signal),
  );
  const chart = new Chart(plots, (from, to) => times.show(from, to), signal);

  function switchSource() {
    state.source = state.source ? "" : "history";
    draw();
    reload();
  }

  function draw() {
    const [from, to] = times.range();
    chart.marks = marksOf(row?.alerts ?? [], events);
    chart.cones = conesOf(forecasts, row?.estimate, [from, to]);
    chart.unit = row?.unit ?? "";
    const newest = stored.at(-1)?.ts ?? -Infinity;
    chart.draw(
      [from, to],
      [...stored, ...live.filter((p) => p.ts > newest)].filter((p) => p.ts >= from - 1e-3 && p.ts <= to),
      tuner.points,
      wrap,
    );
    times.draw();
    recomputed.setAttribute("aria-pressed", String(Boolean(state.source)));
    download.href = `api/history.csv?${query(storedSpan())}`;
    remember("series", state);
  }

  subscribe("live", series, signal, (result) => {
    if (result.status === "late" || result.status === "duplicate") return;
    const point = pointOf(result);
    if (point.ts < (live.at(-1)?.ts ?? -Infinity)) live = []; // its clock was set back
    if (live.push(point) > 2 * maxLive) live = live.slice(-maxLive);
    wrap = result.wrap ?? 0;
    times.newest = point.ts;
  });

  poll(
    1000,
    signal,
    (...problem) => wrong.set("series", ...problem),
    async (own) => {
      const first = !row;
      const answer = await get("series", series, own);
      row = answer.series;
      forecasts = answer.forecasts ?? [];
      const hasOtherFlags = String(row?.flags) !== String(times.row?.flags);
      times.row = row;
      if (hasOtherFlags) setTimeout(reloadEvents, 1500); // The table is about a second behind.
      patch(tiles, row ? rowTiles(row, forecasts) : [tile("Last value", "no worker holds this series")]);
      patch(about, row ? aboutRow(row) : []);
      group.show(row);
      tuner.node.hidden = Boolean(row?.group); // A derived series has no q to try.
      if (first && row) [reload, tuner.refresh].forEach((again) => again()); // only now is the range known
      draw();
    },
  );
  let loaded = "";
  const reload = poll(
    10000,
    signal,
    (...problem) => wrong.set("history", ...problem),
    async (own) => {
      if (query(storedSpan()) === loaded && times.range()[1] < (row?.ts ?? Infinity) - 10) return;
      if (!(await get("status", {}, own)).database)
        throw new Error("ClickHouse is off or not reached, so only readings that arrive from now on are drawn.");
      if (times.showsAll()) {
        const extent = await get("extent", series, own);
        times.extent = extent.from === null ? null : extent;
      }
      const wanted = query(storedSpan());
      const history = await get("history", storedSpan(), own);
      [stored, wrap, loaded] = [pointsOf(history), history.wrap || wrap, wanted];
      draw();
    },
  );
  const reloadEvents = poll(
    10000,
    signal,
    (...problem) => wrong.set("events", ...problem),
    async (own) => {
      if (!(await get("status", {}, own)).database) return;
      events = (await get("events", { ...series, limit: 1000 }, own)).events;
      const newest = events.slice(0, 10).map((event) => eventEntry(event));
      eventCard.hidden = events.length === 0;
      patch(eventCard, [h("h2", {}, "Latest events"), h("ul", { class: "events" }, ...newest)]);
      draw();
    },
  );
}
