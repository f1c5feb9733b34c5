// A page's state is kept in its address, so that links can be shared.
import { query } from "./api.js";

/** The address of the page that is shown. The browser's own is ahead of it from a click until hashchange. */
let shownHash = "";
/** The page has yet to go back to where the user had left it. */
let hasArrived = false;

/**
 * Takes the browser's address as that of the page to show.
 * @returns {{path: string, state: Record<string, string>}}
 */
export function arrive() {
  shownHash = location.hash;
  hasArrived = true;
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
  history.replaceState(history.state, "", link(page, params));
  shownHash = location.hash;
}

/**
 * Keeps values with the page's entry in the browser's history. Back brings them again, but a shared link does not.
 * @param {Record<string, any>} values
 */
export function keep(values) {
  history.replaceState({ ...history.state, ...values }, "");
}

/**
 * Keeps the place from which a link is followed.
 * @param {MouseEvent} click
 */
export function notePlace({ target }) {
  const href = target instanceof Element && target.closest("a")?.getAttribute("href");
  if (href) keep({ place: { scroll: scrollY, href } });
}

/** Goes back to that place, the first time that a page has drawn its rows. */
export function returnToPlace() {
  const place = hasArrived && history.state?.place;
  hasArrived = false;
  if (!place) return;
  const followed = [...document.querySelectorAll("main a")].find((a) => a.getAttribute("href") === place.href);
  if (followed instanceof HTMLElement) followed.focus({ preventScroll: true });
  scrollTo(0, place.scroll);
}
