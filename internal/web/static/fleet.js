import { keep, remember, returnToPlace } from "./address.js";
import { get, poll } from "./api.js";
import { h, notices, patch, placeInList, searchField, seriesLink } from "./dom.js";
import { badge, flagLegend, flags } from "./flags.js";
import * as format from "./format.js";
import { labelLinks, labelMenus } from "./labels.js";
import { statusCards } from "./status.js";

const columns = [
  { sort: "name", label: "Series" },
  { sort: "attention", label: "Attention", class: "wide" },
  { sort: "value", label: "Last value", class: "wide" },
  { sort: "estimate", label: "Estimate" },
  { sort: "error", label: "95% band", class: "wide" },
  { sort: "age", label: "Arrived" },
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
      h("div", { class: "narrow" }, ...row.flags.map(badge)),
    ),
    h("td", { class: "wide" }, ...row.flags.map(badge)),
    h("td", { class: "wide" }, format.withUnit(format.number(row.value), row.unit)),
    h(
      "td",
      {},
      format.withUnit(format.number(row.estimate, row.variance), row.unit),
      h("div", { class: "narrow" }, format.errorBar(row.variance)),
    ),
    h("td", { class: "wide" }, format.errorBar(row.variance)),
    h("td", { class: row.flags.includes("silent") && "bad" }, `${format.age(row.age)} ago`),
    h("td", { class: "wide" }, sparkline(row.recent ?? [])),
  );
}

/**
 * @param {HTMLElement} main
 * @param {Record<string, string>} state search, flag, sort, order, after, and label with one on each line
 * @param {AbortSignal} signal
 */
export function fleetPage(main, state, signal) {
  const wrong = notices();
  const body = h("tbody");
  const total = h("span", { class: "soft" });
  const menus = h("span", { class: "bar" });
  /** @type {string[]} the cursors of the pages before this one */
  let earlier = history.state?.earlier ?? [];
  let nextCursor = "";
  const labels = () => (state.label ? state.label.split("\n") : []);
  const sort = () => state.sort || "attention";

  /** @param {Record<string, string>} change */
  const go = (change) => {
    if (!("after" in change)) earlier = [];
    Object.assign(state, { after: "" }, change);
    remember("", state);
    keep({ earlier });
    refresh();
  };
  const goBack = () => go({ after: earlier.pop() ?? "" });
  const goOn = () => {
    if (state.after === nextCursor) return; // That page has yet to come.
    earlier.push(state.after ?? "");
    go({ after: nextCursor });
  };
  const search = searchField("Search series", state.search, (text) => go({ search: text }));
  const chips = Object.keys(flags).map((flag) =>
    h("button", { "data-flag": flag, click: () => go({ flag: state.flag === flag ? "" : flag }) }),
  );
  const heads = columns.map((column) => {
    const click = () => go({ sort: column.sort, order: sort() === column.sort && !state.order ? "desc" : "" });
    return h("th", { scope: "col", class: column.class }, h("button", { click }, column.label));
  });
  const previous = h("button", { class: "apart", click: goBack }, "Previous");
  const next = h("button", { click: goOn }, "Next");
  const list = h(
    "section",
    { class: "card", hidden: "" },
    h("div", { class: "bar" }, search, menus),
    h("div", { class: "bar" }, ...chips),
    flagLegend(),
    h("table", {}, h("thead", {}, h("tr", {}, ...heads, h("th", { scope: "col", class: "wide" }, "Recent"))), body),
    h("div", { class: "bar" }, total, previous, next),
  );

  // The cards come after the status, which would push them down, but a slow status must not hide the fleet.
  const showCards = () => {
    if (signal.aborted) return;
    if (!list.isConnected) main.append(status.shards, status.firstSteps, list);
    if (!list.hidden) returnToPlace();
  };
  const status = statusCards(wrong, showCards, signal);
  main.replaceChildren(wrong.node, status.tiles);
  setTimeout(showCards, 1000);

  /** @param {Record<string, string[]>} valuesByName */
  const showMenus = (valuesByName) =>
    menus.replaceChildren(...labelMenus(valuesByName, labels(), (chosen) => go({ label: chosen.join("\n") })));
  get("labels", {}, signal).then(
    (answer) => showMenus(answer.labels),
    () => showMenus({}),
  );

  /** @param {any} page */
  function draw(page) {
    const silent = `The series of ${page.silent_workers} of the workers are missing: they did not answer.`;
    wrong.set("workers", ...(page.silent_workers ? [silent] : []));
    status.firstSteps.hidden = page.series > 0 || page.silent_workers > 0;
    list.hidden = page.series === 0;
    patch(body, page.rows.map(tableRow));
    Object.keys(flags).forEach((flag, i) => {
      chips[i].textContent = `${flags[flag].label} ${format.count(page.flagged?.[flag] ?? 0)}`;
      chips[i].ariaPressed = String(state.flag === flag);
    });
    const order = state.order ? "descending" : "ascending";
    columns.forEach((column, i) => {
      heads[i].ariaSort = sort() === column.sort ? order : null;
    });
    total.textContent = page.matched
      ? `${placeInList(page.earlier, page.rows.length, page.matched)} series`
      : "No series matches.";
    nextCursor = page.next;
    next.disabled = !page.next;
    previous.disabled = !state.after;
    if (list.isConnected) returnToPlace();
  }

  const report = (/** @type {string[]} */ ...problem) => {
    wrong.set("fleet", ...problem);
    main.classList.toggle("stale", problem.length > 0);
  };
  const refresh = poll(2000, signal, report, async (own) => {
    const page = await get("fleet", { ...state, label: labels() }, own);
    const hasEmptied = state.after && page.rows.length === 0;
    if (hasEmptied) goBack();
    else draw(page);
  });
}
