import { get, poll } from "./api.js";
import { pointsOf } from "./chart.js";
import { h } from "./dom.js";

/** The slider that runs the visible range through the real filter with another q. It stands right below the chart. */
export class Tuner {
  /**
   * @param {Record<string, string>} state the page's; q and r are kept in it
   * @param {() => import("./api.js").Params} span gives the series and the visible range
   * @param {() => void} changed
   * @param {AbortSignal} signal
   */
  constructor(state, span, changed, signal) {
    this.state = state;
    /** @type {import("./chart.js").Point[]} */
    this.points = [];
    /** @type {{q: number, r: number} | null} the slider's middle */
    this.base = state.q && state.r ? { q: Number(state.q), r: Number(state.r) } : null;
    this.isOn = this.base !== null;
    this.slider = h("input", {
      type: "range",
      min: "-3",
      max: "3",
      step: "0.1",
      value: "0",
      "aria-label": "q, in powers of ten",
      input: () => {
        this.isOn = true;
        this.refresh();
      },
    });
    this.shown = h("output");
    this.rule = h("pre");
    this.copy = h("button", { click: () => this.copyRule() }, "Copy the rule");
    const about = "The orange line is a random walk with that q. The pipeline changes only if you put this into RULES_FILE.";
    this.outcome = h(
      "div",
      { hidden: "" },
      h("div", { class: "bar" }, this.shown, this.copy, h("button", { click: () => this.clear() }, "Clear")),
      h("p", { class: "soft" }, about),
      this.rule,
    );
    const problem = h("p", { class: "bad", hidden: "" });
    const soft = (/** @type {string} */ text) => h("span", { class: "soft" }, text);
    const bar = h("div", { class: "bar" }, h("b", {}, "Try another q"), soft("smoother"), this.slider, soft("quicker"));
    this.node = h("div", { id: "tuner" }, bar, problem, this.outcome);

    const report = (text = "") => {
      problem.textContent = text;
      problem.hidden = !text;
    };
    this.refresh = poll(3000, signal, report, async (own) => {
      if (!this.isOn && !state.q) return;
      this.show(this.isOn ? await this.refilter(span(), own) : {});
      changed();
    });
  }

  /**
   * @param {import("./api.js").Params} span
   * @param {AbortSignal} signal
   * @returns {Promise<any>}
   */
  async refilter(span, signal) {
    const base = this.base ?? (await get("refilter", span, signal));
    this.base = base;
    const [q, r] = [base.q * 10 ** Number(this.slider.value), base.r].map((v) => Number(v.toPrecision(3)));
    return get("refilter", { ...span, q, r }, signal);
  }

  /** @param {any} answer */
  show(answer) {
    const { q = "", r = "", rule = "" } = answer;
    Object.assign(this.state, { q: String(q), r: String(r) });
    this.points = pointsOf(answer);
    this.outcome.hidden = !this.isOn;
    this.shown.textContent = `q = ${q}`;
    if (this.rule.textContent === rule) return;
    this.rule.textContent = rule;
    this.copy.textContent = "Copy the rule";
  }

  clear() {
    this.isOn = false;
    this.base = null;
    this.slider.value = "0";
    this.slider.focus();
    this.refresh();
  }

  /** A page that is served without TLS has no navigator.clipboard, so this copies a selection. */
  copyRule() {
    getSelection()?.selectAllChildren(this.rule);
    this.copy.textContent = document.execCommand("copy") ? "Copied" : "Press Ctrl-C to copy";
  }
}
