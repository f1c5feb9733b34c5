import { get, poll, query, remember, subscribe } from "./api.js";
import { Chart, pointsOf } from "./chart.js";
import { badges, h, notices, patch, tile } from "./dom.js";
import * as format from "./format.js";
import { GroupCard } from "./group.js";
import { Tuner } from "./tuner.js";

const presets = Object.entries({
  "1 min": 60,
  "10 min": 600,
  "1 h": 3600,
  "1 day": 86400,
  "1 week": 604800,
  "1 month": 2678400,
  "1 year": 31622400,
});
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
 * @returns {HTMLElement[]}
 */
function rowTiles(row) {
  const silent = row.flags.includes("silent") ? "bad" : undefined;
  return [
    ...(row.group && row.value === null ? [] : [tile("Last value", format.number(row.value))]),
    tile("Arrived", `${format.age(row.age)} ago`, silent),
    tile(
      silent ? "Estimate back then" : "Estimate",
      `${format.number(row.estimate, row.variance)} ${row.variance === null ? "" : format.errorBar(row.variance)}`,
    ),
    ...(row.learned ? learnedTiles(row.learned) : []),
  ];
}

/**
 * @param {import("./api.js").Row} row
 * @returns {HTMLElement[]}
 */
function aboutRow({ flags, model, advice }) {
  const parts = [...badges(flags), h("span", { class: "soft" }, ` model ${model}`)];
  if (advice) {
    parts.push(h("span", { class: "soft" }, ". This rule names all its devices alike: ", h("code", {}, advice)));
  }
  return parts;
}

/**
 * @param {import("./api.js").Learned} learned
 * @returns {HTMLElement[]}
 */
function learnedTiles({ kind, noise, interval, fault_codes: codes }) {
  const tiles = [tile("Kind", kind === "unknown" ? "not known yet" : kind)];
  if (noise) tiles.push(tile("Noise", format.number(Number(noise.toPrecision(2)))));
  if (interval) tiles.push(tile("Usual interval", interval < 1 ? `${interval.toPrecision(2)} s` : format.age(interval)));
  if (codes.length) tiles.push(tile("Fault codes", codes.map((code) => format.number(code)).join(", "), "bad"));
  return tiles;
}

/**
 * @param {HTMLElement} main
 * @param {Record<string, string>} state sensor and field; span to follow the newest readings, or from and to; q and r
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
  let wrap = 0;

  const following = () => !state.to;
  /** @returns {[number, number]} Now on the device's own clock ends the range, so that a silence shows. */
  const range = () => {
    if (!following()) return [Number(state.from), Number(state.to)];
    const span = Number(state.span) || Math.min(Math.max(600 * (row?.interval ?? 0), 60), 31622400);
    const end = Math.max(
      row ? row.ts + Math.min(row.age, span * 0.75) : Date.now() / 1000,
      live.at(-1)?.ts ?? -Infinity,
    );
    return [end - span, end + span / 100];
  };
  const span = () => ({ ...series, from: Math.max(range()[0], -2e9), to: Math.min(range()[1], 9e9) });
  /** @param {Record<string, string>} change */
  const go = (change) => {
    Object.assign(state, { span: "", from: "", to: "" }, change);
    draw();
    reload();
    tuner.refresh();
    group.refresh();
  };
  /** @type {(from: number, to: number) => void} */
  const show = (from, to) => go({ from: from.toFixed(3), to: Math.max(to, from + 0.01).toFixed(3) });
  /** @type {(label: string, title: string, shift: number, scale: number) => HTMLElement} */
  const mover = (label, title, shift, scale) =>
    h(
      "button",
      {
        title,
        "aria-label": title,
        click: () => {
          const [from, to] = range();
          const [middle, half] = [(from + to) / 2 + shift * (to - from), (scale * (to - from)) / 2];
          show(middle - half, middle + half);
        },
      },
      label,
    );

  const wrong = notices();
  const [tiles, about, plots] = [h("div", { class: "tiles", id: "now" }), h("span"), h("div", { class: "chart" })];
  const buttons = presets.map(([label, seconds]) => h("button", { click: () => go({ span: String(seconds) }) }, label));
  const follow = h("button", { click: () => (following() ? show(...range()) : go({})) }, "Live");
  const download = h("a", { class: "button apart", download: "" }, "Download CSV");
  const tuner = new Tuner(state, span, () => draw(), signal);
  const group = new GroupCard(span, (...problem) => wrong.set("path", ...problem), signal);
  document.title = `${format.name(series)} · fleetfilter`;
  main.replaceChildren(
    h("div", { class: "bar" }, h("h1", {}, format.name(series)), about),
    tiles,
    wrong.node,
    group.node,
    h(
      "section",
      { class: "card" },
      h(
        "div",
        { class: "bar" },
        follow,
        ...buttons,
        mover("←", "Earlier", -0.5, 1),
        mover("+", "Zoom in", 0, 1 / 3),
        mover("−", "Zoom out", 0, 3),
        mover("→", "Later", 0.5, 1),
        download,
      ),
      plots,
    ),
    tuner.node,
  );
  const chart = new Chart(plots, show, signal);

  function draw() {
    const [from, to] = range();
    const newest = stored.at(-1)?.ts ?? -Infinity;
    chart.draw(
      [from, to],
      [...stored, ...live.filter((p) => p.ts > newest)].filter((p) => p.ts >= from - 1e-3 && p.ts <= to),
      tuner.points,
      wrap,
    );
    follow.ariaPressed = String(following());
    presets.forEach(([, seconds], i) => {
      buttons[i].ariaPressed = String(state.span === String(seconds));
    });
    download.href = `api/history.csv?${query(span())}`;
    remember("series", state);
  }

  subscribe("live", series, signal, (result) => {
    if (result.status === "late" || result.status === "duplicate") return;
    const point = pointOf(result);
    if (point.ts < (live.at(-1)?.ts ?? -Infinity)) live = []; // its clock was set back
    if (live.push(point) > 2 * maxLive) live = live.slice(-maxLive);
    wrap = result.wrap ?? 0;
  });

  poll(
    1000,
    signal,
    (...problem) => wrong.set("series", ...problem),
    async (own) => {
      const first = !row;
      row = (await get("series", series, own)).series;
      patch(tiles, row ? rowTiles(row) : [tile("Last value", "no worker holds this series")]);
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
      const wanted = query(span());
      if (wanted === loaded && range()[1] < (row?.ts ?? Infinity) - 10) return;
      if (!(await get("status", {}, own)).database)
        throw new Error("ClickHouse is off or not reached, so only readings that arrive from now on are drawn.");
      const history = await get("history", span(), own);
      [stored, wrap, loaded] = [pointsOf(history), history.wrap || wrap, wanted];
      draw();
    },
  );
}
