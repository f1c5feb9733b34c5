// The button that saves a range as CSV. A plain link would fail in silence, or save the error as the file.
import { request } from "./api.js";
import { h } from "./dom.js";

/**
 * @param {string} name of the series
 * @param {() => import("./api.js").Params} span
 * @param {(...problem: string[]) => void} report
 * @param {AbortSignal} signal
 * @returns {HTMLElement}
 */
export function downloadButton(name, span, report, signal) {
  const save = async () => {
    const file = await (await request("history.csv", span(), signal)).blob();
    const hasRows = (await file.slice(0, 1000).text()).trim().includes("\n");
    if (!hasRows) throw new Error("the range has no results");
    const href = URL.createObjectURL(file);
    h("a", { href, download: `${name}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  };
  const click = () =>
    save().then(
      () => report(),
      (error) => report(`Nothing was downloaded: ${error.message}`),
    );
  return h("button", { click }, "Download CSV");
}
