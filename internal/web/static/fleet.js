import { remember } from "./address.js";
import { get, poll } from "./api.js";
import { badges, flags, h, notices, patch, seriesLink, tile } from "./dom.js";
import * as format from "./format.js";
import { labelLinks } from "./labels.js";

const columns = [
  { sort: "name", label: "Series" },
  { sort: "attention", label: "Attention", class: "wide" },
  { sort: "value", label: "Last value", class: "wide" },
  { sort: "estimate", label: "Estimate" },
  { sort: "error", label: "95% band" },
  { sort: "age", label: "Age" },
];

/**
 * @param {(number | null)[]} values
 * @returns {SVGElement}
 */
function sparkline(values) {
  const known = values.filter((v) => v !== null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const steps = values.map((v, i) => {
    if (v === null) return "";
    const y = high > low ? 20 - (18 * (v - low)) / (high - low) : 11;
    return `${(values[i - 1] ?? null) === null ? "M" : "L"}${95 - 6 * (values.length - 1 - i)} ${y.toFixed(1)}`;
  });
  return h("svg", { class: "spark", viewBox: "0 0 96 22", "aria-hidden": "true" }, h("path", { d: steps.join("") }));
}

/**
 * @param {import("./api.js").Row} row
 * @returns {HTMLElement}
 */
function tableRow(row) {
  return h(
    "tr",
    {},
    h(
      "td",
      {},
      seriesLink(row),
      h("div", {}, ...labelLinks(row.labels)),
      h("div", { class: "narrow" }, ...badges(row.flags)),
    ),
    h("td", { class: "wide" }, ...badges(row.flags)),
    h("td", { class: "wide" }, format.withUnit(format.number(row.value), row.unit)),
    h("td", {}, format.withUnit(format.number(row.estimate, row.variance), row.unit)),
    h("td", {}, format.errorBar(row.variance)),
    h("td", { class: row.flags.includes("silent") && "bad" }, format.age(row.age)),
    h("td", { class: "wide" }, sparkline(row.recent ?? [])),
  );
}

/**
 * @param {{pipeline: string, ingest: boolean}} status
 * @returns {Node[]}
 */
function firstSteps(status) {
  const steps = [
    h("h2", {}, "No readings yet"),
    h("p", {}, "Send a number, JSON or line protocol to a sensor's subject, and it appears here."),
    h("pre", {}, `nats pub ${status.pipeline}.raw.kitchen.temp 21.5`),
  ];
  if (status.ingest)
    steps.push(
      h("pre", {}, `curl -H "Authorization: Bearer $INGEST_TOKEN" -d 21.5 ${location.origin}/ingest/kitchen.temp`),
    );
  return [
    ...steps,
    h("p", {}, "Or replay a file, or simulate a fleet:"),
    h("pre", {}, "processor replay readings.csv\nprocessor simulate --sensors 100"),
  ];
}

/**
 * @param {any} status
 * @returns {HTMLElement[]}
 */
function statusTiles(status) {
  const troubles = status.faults.length + status.problems.length;
  return [
    tile("Series", format.count(status.series)),
    tile("Results/s", format.count(status.rate)),
    tile("Input lag", format.count(status.lag)),
    tile("Table lag", status.sink.owner ? format.count(status.sink.lag) : "no sink"),
    tile("Workers", format.count(Object.keys(status.workers).length)),
    tile("Faults", troubles ? String(troubles) : "none", troubles ? "bad" : "good"),
  ];
}

/**
 * @param {HTMLElement} main
 * @param {Record<string, string>} state search, flag, label, sort, order and after
 * @param {AbortSignal} signal
 */
export function fleetPage(main, state, signal) {
  const wrong = notices();
  const [tiles, empty, body, total] = [
    h("div", { class: "tiles" }),
    h("section", { class: "card", hidden: "" }),
    h("tbody"),
    h("span", { class: "soft" }),
  ];
  /** @type {string[]} the cursors of the pages before this one */
  let earlier = [];
  let nextCursor = "";

  /** @param {Record<string, string>} change */
  const go = (change) => {
    if (!("after" in change)) earlier = [];
    Object.assign(state, { after: "" }, change);
    remember("", state);
    showLabel();
    refresh();
  };
  const showLabel = () => {
    label.hidden = !state.label;
    label.textContent = `${state.label} ×`;
  };
  const search = h("input", {
    type: "search",
    placeholder: "Search series",
    "aria-label": "Search series",
    value: state.search ?? "",
    input: () => go({ search: search.value }),
  });
  const chips = Object.keys(flags).map((flag) =>
    h("button", {
      title: flags[flag].meaning,
      "data-flag": flag,
      click: () => go({ flag: state.flag === flag ? "" : flag }),
    }),
  );
  const label = h("button", { "aria-pressed": "true", title: "Show all sensors", click: () => go({ label: "" }) });
  const heads = columns.map((column) =>
    h(
      "th",
      { scope: "col", class: column.class },
      h(
        "button",
        {
          click: () =>
            go({ sort: column.sort, order: (state.sort || "attention") === column.sort && !state.order ? "desc" : "" }),
        },
        column.label,
      ),
    ),
  );
  const previous = h("button", { class: "apart", click: () => go({ after: earlier.pop() ?? "" }) }, "Previous");
  const next = h(
    "button",
    {
      click: () => {
        earlier.push(state.after ?? "");
        go({ after: nextCursor });
      },
    },
    "Next",
  );
  const list = h(
    "section",
    { class: "card", hidden: "" },
    h("div", { class: "bar" }, search, label, ...chips),
    h("table", {}, h("thead", {}, h("tr", {}, ...heads, h("th", { scope: "col", class: "wide" }, "Recent"))), body),
    h("div", { class: "bar" }, total, previous, next),
  );
  showLabel();
  main.replaceChildren(tiles, wrong.node);
  // The cards come after the status, which would push them down, but a slow status must not hide the fleet.
  const showCards = () => {
    if (!list.isConnected) wrong.node.after(empty, list);
  };
  setTimeout(showCards, 1000);

  poll(
    2000,
    signal,
    (...problem) => wrong.set("status", ...problem),
    async (own) => {
      const status = await get("status", {}, own);
      patch(tiles, statusTiles(status));
      patch(empty, firstSteps(status));
      wrong.set(
        "faults",
        ...status.faults.map((/** @type {any} */ f) => `${f.where}: ${f.detail}`),
        ...status.problems,
      );
      wrong.set(
        "database",
        ...(status.database
          ? []
          : ["ClickHouse is off or not reached: this view is live, but history and rejections are missing."]),
      );
      showCards();
    },
  );
  const refresh = poll(
    2000,
    signal,
    (...problem) => wrong.set("fleet", ...problem),
    async (own) => {
      const page = await get("fleet", state, own);
      wrong.set(
        "workers",
        ...(page.silent_workers
          ? [`The series of ${page.silent_workers} of the workers are missing: they did not answer.`]
          : []),
      );
      [empty.hidden, list.hidden] = [page.series > 0, page.series === 0];
      patch(body, page.rows.map(tableRow));
      Object.keys(flags).forEach((flag, i) => {
        chips[i].textContent = `${flags[flag].label} ${format.count(page.flagged?.[flag] ?? 0)}`;
        chips[i].ariaPressed = String(state.flag === flag);
      });
      columns.forEach((column, i) => {
        heads[i].ariaSort =
          (state.sort || "attention") !== column.sort ? null : state.order ? "descending" : "ascending";
      });
      total.textContent = page.matched
        ? `${page.rows.length} of ${format.count(page.matched)} series`
        : "No series matches.";
      [nextCursor, next.disabled, previous.disabled] = [page.next, !page.next, !state.after];
    },
  );
}
