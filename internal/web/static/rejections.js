import { remember } from "./address.js";
import { get, poll } from "./api.js";
import { h, notices, patch, searchField } from "./dom.js";
import * as format from "./format.js";

/**
 * @param {{sensor: string, reason: string, count: number, received: string, payload: string, size: number}} group
 * @returns {HTMLElement}
 */
function entry(group) {
  const ago = format.age((Date.now() - Date.parse(group.received)) / 1000);
  return h(
    "article",
    { class: "rejection" },
    h("h2", {}, group.sensor),
    h("p", { class: "bad" }, group.reason),
    h(
      "span",
      { class: "soft" },
      `${format.count(group.count)} in all. The last, ${ago} ago, had ${format.count(group.size)} bytes:`,
    ),
    h("pre", { tabindex: "0" }, group.payload),
  );
}

/**
 * @param {HTMLElement} main
 * @param {Record<string, string>} state search
 * @param {AbortSignal} signal
 */
export function rejectionsPage(main, state, signal) {
  const wrong = notices();
  const list = h("section", { class: "card", hidden: "" });
  const search = searchField("Search sensors and reasons", state.search, (text) => {
    state.search = text;
    remember("rejections", state);
    refresh();
  });
  main.replaceChildren(
    h("h1", {}, "Rejections of the last 24 hours"),
    h("div", { class: "bar" }, search),
    wrong.node,
    list,
  );
  const refresh = poll(
    3000,
    signal,
    (...problem) => wrong.set("load", ...problem),
    async (own) => {
      if (!(await get("status", {}, own)).database)
        throw new Error("ClickHouse is off or not reached, and rejections are read from there.");
      const { rejections } = await get("rejections", state, own);
      list.hidden = false;
      patch(
        list,
        rejections.length
          ? rejections.map(entry)
          : [h("p", {}, state.search ? "None matches." : "None: every message gave a reading.")],
      );
    },
  );
}
