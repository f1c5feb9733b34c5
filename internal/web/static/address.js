// A page's state is kept in its address, so that links can be shared.
import { query } from "./api.js";

/** The address of the page that is shown. The browser's own is ahead of it from a click until hashchange. */
let shownHash = "";

/**
 * Takes the browser's address as that of the page to show.
 * @returns {{path: string, state: Record<string, string>}}
 */
export function arrive() {
  shownHash = location.hash;
  const [path, search] = shownHash.replace(/^#\/?/, "").split("?");
  return { path, state: Object.fromEntries(new URLSearchParams(search)) };
}

/**
 * @param {string} page
 * @param {import("./api.js").Params} params
 * @returns {string}
 */
export const link = (page, params) => `#/${page}${query(params) ? "?" : ""}${query(params)}`;

/**
 * Notes a page's state in its address, without loading the page again.
 * @param {string} page
 * @param {import("./api.js").Params} params
 */
export function remember(page, params) {
  const isLeaving = location.hash !== shownHash;
  if (isLeaving) return; // Writing the address now would undo the user's click.
  history.replaceState(null, "", link(page, params));
  shownHash = location.hash;
}
