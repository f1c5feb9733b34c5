// A page's state is kept in its address, so that links can be shared.
import { query } from "./api.js";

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
export const remember = (page, params) => history.replaceState(null, "", link(page, params));
