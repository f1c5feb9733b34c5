// The labels of a sensor. Each leads to the list of the series whose sensors have it.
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
