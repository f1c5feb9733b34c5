// The labels of sensors. Each leads to the list of the series whose sensors have it.
import { link } from "./address.js";
import { h } from "./dom.js";

/**
 * @param {Record<string, string>} [labels]
 * @returns {HTMLElement[]}
 */
export const labelLinks = (labels = {}) =>
  Object.entries(labels).map(([name, value]) =>
    h("a", { class: "label", href: link("", { label: `${name}:${value}` }) }, `${name}: ${value}`),
  );

/**
 * A menu for each label. One that is chosen has a menu even if it has too many values to be listed.
 * @param {Record<string, string[]>} valuesByName
 * @param {string[]} chosen each as name:value
 * @param {(chosen: string[]) => void} changed
 * @returns {HTMLElement[]}
 */
export function labelMenus(valuesByName, chosen, changed) {
  const listed = Object.entries(valuesByName).flatMap(([name, values]) => values.map((value) => `${name}:${value}`));
  const nameOf = (/** @type {string} */ label) => label.split(":")[0];
  const labels = [...new Set([...listed, ...chosen])];
  const change = () => changed(menus.map((menu) => menu.value).filter(Boolean));
  /** @type {HTMLSelectElement[]} */
  const menus = [...new Set(labels.map(nameOf))].map((name) => {
    const options = labels
      .filter((label) => nameOf(label) === name)
      .map((label) => h("option", { value: label, selected: chosen.includes(label) }, label.replace(":", ": ")));
    return h("select", { "aria-label": name, change }, h("option", { value: "" }, `${name}: any`), ...options);
  });
  return menus;
}
