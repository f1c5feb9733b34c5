import { link, remember } from "./address.js";
import { get, poll, query, subscribe } from "./api.js";
import { Chart, pointsOf } from "./chart.js";
import { h, notices, patch, tile } from "./dom.js";
import { downloadButton } from "./download.js";
import { eventEntry, openingOn } from "./events.js";
import { conesOf } from "./forecast.js";
import * as format from "./format.js";
import { GroupCard } from "./group.js";
import { leftOutCard } from "./leftout.js";
import { marksOf } from "./marks.js";
import { Overlays } from "./overlays.js";
import { aboutRow, rowTiles } from "./tiles.js";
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

/** The page of one series. */
class SeriesPage {
  /**
   * @param {HTMLElement} main
   * @param {Record<string, string>} state
   * @param {AbortSignal} signal
   */
  constructor(main, state, signal) {
    this.main = main;
    this.state = state;
    this.series = { sensor: state.sensor ?? "", field: state.field ?? "" };
    /** @type {import("./chart.js").Point[]} */
    this.stored = [];
    /** The query that they answer. */
    this.loaded = "";
    /** @type {import("./chart.js").Point[]} results that have arrived since the page was opened */
    this.live = [];
    /** @type {import("./api.js").Row | null} */
    this.row = null;
    /** @type {import("./api.js").Forecast[]} */
    this.forecasts = [];
    /** @type {import("./api.js").SeriesEvent[]} up to the end of the range, newest first */
    this.events = [];
    this.wrap = 0;

    this.wrong = notices();
    /** @type {(key: string) => (...problem: string[]) => void} */
    const reporter =
      (key) =>
      (...problem) =>
        this.wrong.set(key, ...problem);
    const draw = () => this.draw();
    this.times = new TimeBar(state, () => this.changeRange());
    this.tuner = new Tuner(state, () => this.span(), draw, signal);
    this.group = new GroupCard(() => this.span(), reporter("path"), signal);
    this.overlays = new Overlays(state, () => this.storedSpan(), { changed: draw, report: reporter("others") }, signal);
    this.tiles = h("div", { class: "tiles", id: "now" });
    this.about = h("div");
    this.empty = h("p", { class: "soft", hidden: "" }, "There are no results in this range.");
    this.eventCard = h("section", { class: "card", id: "events", hidden: "" });
    this.recomputed = h("button", { class: "apart", click: () => this.switchSource() }, "Recomputed");
    const name = format.name(this.series);
    const download = downloadButton(name, () => this.storedSpan(), reporter("download"), signal);
    const controls = h("div", { class: "bar" }, ...this.times.nodes, this.recomputed, download);
    const plots = h("div", { class: "chart" });
    document.title = `${name} · fleetfilter`;
    main.replaceChildren(
      this.wrong.node,
      h("div", {}, h("h1", {}, ...format.breakable(name)), this.about),
      this.tiles,
      this.group.node,
      h("section", { class: "card" }, controls, this.empty, plots, this.tuner.node, this.overlays.node),
      this.eventCard,
      leftOutCard(this.series.sensor, reporter("left-out"), signal),
    );
    this.chart = new Chart(plots, (from, to) => this.times.show(from, to), signal);
    this.draw();

    subscribe("live", this.series, signal, (result) => this.takeLive(result));
    poll(1000, signal, this.reportOutage.bind(this), this.loadRow.bind(this));
    this.reloadHistory = poll(10000, signal, reporter("history"), this.loadHistory.bind(this));
    this.reloadEvents = poll(10000, signal, reporter("events"), this.loadEvents.bind(this));
  }

  /** @returns {import("./api.js").Params} The end is left out, so a day does not hold the next one's midnight. */
  span() {
    const [from, before] = this.times.range().map((time) => Math.min(Math.max(time, -2208988800), 9214646400));
    return { ...this.series, from, before };
  }

  /** @returns {import("./api.js").Params} */
  storedSpan() {
    return { ...this.span(), source: this.state.source ?? "" };
  }

  switchSource() {
    this.state.source = this.state.source ? "" : "history";
    this.changeRange();
  }

  changeRange() {
    this.wrong.set("download");
    this.draw();
    this.reloadHistory();
    this.reloadEvents();
    this.refreshCards();
  }

  refreshCards() {
    this.tuner.refresh();
    this.group.refresh();
    this.overlays.refresh();
  }

  draw() {
    const { chart, row, state } = this;
    const [from, to] = this.times.range();
    const newest = this.stored.at(-1)?.ts ?? -Infinity;
    const isInRange = (/** @type {{ts: number}} */ { ts }) => ts >= from - 1e-3 && ts <= to;
    const points = [...this.stored, ...this.live.filter(({ ts }) => ts > newest)].filter(isInRange);
    chart.marks = marksOf(row?.alerts ?? [], this.events);
    chart.cones = conesOf(this.forecasts, row?.estimate, [from, to]);
    chart.unit = row?.unit ?? "";
    chart.overlays = this.overlays.drawn.map((overlay) => ({ ...overlay, points: overlay.points.filter(isInRange) }));
    chart.draw([from, to], points, this.tuner.points, this.wrap);
    const isLoaded = this.times.isFollowing() ? this.loaded !== "" : this.loaded === query(this.storedSpan());
    this.empty.hidden = points.length > 0 || !isLoaded;
    this.times.draw();
    this.recomputed.ariaPressed = String(Boolean(state.source));
    const range = { span: state.span, from: state.from, to: state.to, source: state.source };
    patch(this.about, row ? aboutRow(row, range) : []);
    this.group.show(row, range);
    remember("series", state);
  }

  /** @param {any} result as it is published */
  takeLive(result) {
    if (result.status === "late" || result.status === "duplicate") return;
    const point = pointOf(result);
    const isSetBack = point.ts < (this.live.at(-1)?.ts ?? -Infinity);
    if (isSetBack) this.live = [];
    this.live.push(point);
    if (this.live.length > 2 * maxLive) this.live = this.live.slice(-maxLive);
    this.wrap = result.wrap ?? 0;
    this.times.newest = point.ts;
  }

  /** @param {string[]} problem */
  reportOutage(...problem) {
    this.wrong.set("series", ...problem);
    this.main.classList.toggle("stale", problem.length > 0);
    if (problem.length && this.row) patch(this.tiles, rowTiles(this.row, this.forecasts, true));
  }

  /** @param {AbortSignal} signal */
  async loadRow(signal) {
    const answer = await get("series", this.series, signal);
    if (answer.silent_workers) throw new Error("A worker does not answer, so what is shown may be old.");
    /** @type {import("./api.js").Row | null} */
    const row = answer.series;
    const before = this.row;
    this.row = row;
    this.times.row = row;
    this.forecasts = answer.forecasts ?? [];
    patch(this.tiles, row ? rowTiles(row, this.forecasts, false) : [tile("Last value", "no worker holds this series")]);
    this.overlays.showMembersOf(row);
    this.tuner.node.hidden = Boolean(row?.group); // A derived series has no q to try.
    if (before && String(row?.flags) !== String(before.flags)) {
      setTimeout(this.reloadEvents, 1500); // The table is about a second behind.
    }
    if (row && !before) this.changeRange(); // Only now is the range known.
    else this.draw();
    if (this.state.kind) await this.openOnEvent(signal);
  }

  /** @param {AbortSignal} signal */
  async openOnEvent(signal) {
    const { kind, received, seq, idx } = this.state;
    const { from, to } = await get("stretch", { ...this.series, kind, received, seq, idx }, signal);
    Object.assign(this.state, { kind: "", received: "", seq: "", idx: "" });
    if ((from ?? to) !== null) this.times.showAround(from ?? to, to);
  }

  /** @param {AbortSignal} signal */
  async loadHistory(signal) {
    const isPast = this.times.range()[1] < (this.row?.ts ?? -Infinity) - 10;
    if (isPast && query(this.storedSpan()) === this.loaded) return;
    if (!(await get("status", {}, signal)).database)
      throw new Error("ClickHouse is off or not reached, so only readings that arrive from now on are drawn.");
    if (this.times.showsAll()) await this.loadExtent(signal);
    const span = this.storedSpan();
    const history = await get("history", span, signal);
    this.stored = pointsOf(history);
    this.wrap = history.wrap || this.wrap;
    this.loaded = query(span);
    this.draw();
  }

  /** @param {AbortSignal} signal */
  async loadExtent(signal) {
    const before = String(this.times.range());
    const extent = await get("extent", this.series, signal);
    this.times.extent = extent.from === null ? null : extent;
    if (String(this.times.range()) === before) return;
    this.reloadEvents();
    this.refreshCards();
  }

  /** @param {AbortSignal} signal */
  async loadEvents(signal) {
    if (!(await get("status", {}, signal)).database) return;
    const to = this.state.to ? this.span().before : "";
    this.events = (await get("events", { ...this.series, to, limit: 1000 }, signal)).events;
    const latest = to ? (await get("events", { ...this.series, limit: 10 }, signal)).events : this.events.slice(0, 10);
    const entries = latest.map((/** @type {import("./api.js").SeriesEvent} */ event) =>
      eventEntry(event, h("a", { href: link("series", { ...this.series, ...openingOn(event) }) }, "show")),
    );
    this.eventCard.hidden = latest.length === 0;
    patch(this.eventCard, [h("h2", {}, "Latest events"), h("ul", { class: "events" }, ...entries)]);
    this.draw();
  }
}

/**
 * @param {HTMLElement} main
 * @param {Record<string, string>} state sensor and field; span to follow the newest readings, or from and to, or the
 *   kind, received, seq and idx of an event; q and r; source; with
 * @param {AbortSignal} signal
 */
export function seriesPage(main, state, signal) {
  new SeriesPage(main, state, signal);
}
