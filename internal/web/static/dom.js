// Building the page. Text goes in only as text nodes, so no name or payload is ever read as HTML.
import { link } from "./address.js";
import * as format from "./format.js";

/**
 * @param {string} tag
 * @param {Record<string, any>} [attributes] a function is a listener; false and undefined are left out
 * @param {...(Node | string)} children
 * @returns {any}
 */
export function h(tag, attributes = {}, ...children) {
  const node =
    tag === "svg" || tag === "path"
      ? document.createElementNS("http://www.w3.org/2000/svg", tag)
      : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value !== false && value !== undefined) node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

/**
 * @param {Element} a
 * @param {Element} b
 * @param {string} attribute that may differ
 * @returns {boolean} Their children do not count.
 */
function isSameBut(a, b, attribute) {
  const [bareA, bareB] = [a, b].map((element) => /** @type {Element} */ (element.cloneNode()));
  bareA.removeAttribute(attribute);
  bareB.removeAttribute(attribute);
  return bareA.isEqualNode(bareB);
}

/**
 * Makes a parent's children like the given ones, and keeps the nodes that it
 * can, so that a refresh takes away neither the focus nor a selection.
 * @param {Element} parent
 * @param {Node[]} wanted
 */
export function patch(parent, wanted) {
  wanted.forEach((node, i) => {
    const old = parent.childNodes[i];
    if (!old) parent.append(node);
    else if (old instanceof Element && node instanceof Element && isSameBut(old, node, "aria-pressed")) {
      if (old.ariaPressed !== node.ariaPressed) old.ariaPressed = node.ariaPressed;
      patch(old, [...node.childNodes]);
    } else if (!old.isEqualNode(node)) old.replaceWith(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
}

/**
 * @param {string} label
 * @param {string} value
 * @param {string} [tone] a class
 * @returns {HTMLElement}
 */
export const tile = (label, value, tone) =>
  h("div", { class: "tile" }, h("span", {}, label), h("b", { class: tone }, value));

/**
 * A place for things that are wrong, each under a key of its own.
 * @returns {{node: HTMLElement, set: (key: string, ...texts: string[]) => void}}
 */
export function notices() {
  const node = h("div", { class: "notices", role: "status" });
  /** @type {Map<string, string[]>} */
  const byKey = new Map();
  return {
    node,
    set(key, ...texts) {
      byKey.set(key, texts);
      patch(
        node,
        [...new Set([...byKey.values()].flat())].map((text) => h("p", {}, text)),
      );
    },
  };
}

/**
 * A field that tells of each change, without the spaces around its text.
 * @param {string} label
 * @param {string | undefined} value
 * @param {(text: string) => void} changed
 * @returns {HTMLInputElement}
 */
export function searchField(label, value, changed) {
  const input = () => changed(field.value.trim());
  const field = h("input", { type: "search", placeholder: label, "aria-label": label, value: value ?? "", input });
  return field;
}

/**
 * @param {number} earlier the items on the pages before
 * @param {number} shown
 * @param {number} all
 * @returns {string}
 */
export const placeInList = (earlier, shown, all) =>
  `${earlier ? `${format.count(earlier + 1)} to ` : ""}${format.count(earlier + shown)} of ${format.count(all)}`;

/**
 * @param {{sensor: string, field: string}} series
 * @param {import("./api.js").Params} [range] to open it at
 * @returns {HTMLElement}
 */
export const seriesLink = ({ sensor, field }, range = {}) =>
  h("a", { href: link("series", { sensor, field, ...range }) }, ...format.breakable(format.name({ sensor, field })));
