import { get, poll } from "./api.js";
import { pointsOf } from "./chart.js";
import { h } from "./dom.js";

/** The slider that runs the visible range through the real filter with another q. */
export class Tuner {
  /**
   * @param {Record<string, string>} state the page's; q and r are kept in it
   * @param {() => import("./api.js").Params} span gives the series and the visible range
   * @param {() => void} changed
   * @param {AbortSignal} signal
   */
  constructor(state, span, changed, signal) {
    /** @type {import("./chart.js").Point[]} */
    this.points = [];
    /** @type {{q: number, r: number} | null} the slider's middle */
    let base = state.q && state.r ? { q: Number(state.q), r: Number(state.r) } : null;
    let on = base !== null;
    const [shown, rule, problem] = [
      h("output"),
      h("pre", { hidden: "", tabindex: "0" }),
      h("p", { class: "bad", hidden: "" }),
    ];
    const slider = h("input", {
      type: "range",
      min: "-3",
      max: "3",
      step: "0.1",
      value: "0",
      "aria-label": "q, in powers of ten",
      input: () => {
        on = true;
        this.refresh();
      },
    });
    const clear = h(
      "button",
      {
        disabled: "",
        click: () => {
          [on, base, slider.value] = [false, null, "0"];
          this.refresh();
        },
      },
      "Clear",
    );
    this.node = h(
      "section",
      { class: "card" },
      h("h2", {}, "Try another q"),
      h(
        "div",
        { class: "bar" },
        h("span", { class: "soft" }, "smoother"),
        slider,
        h("span", { class: "soft" }, "quicker"),
        shown,
        clear,
      ),
      h(
        "p",
        { class: "soft" },
        "This redraws the range above as a random walk. The pipeline changes only if you put the rule into RULES_FILE.",
      ),
      problem,
      rule,
    );

    this.refresh = poll(
      3000,
      signal,
      (text) => {
        [problem.textContent, problem.hidden] = [text ?? "", !text];
      },
      async (own) => {
        if (!on && !state.q) return;
        let answer = {};
        if (on) base ??= await get("refilter", span(), own);
        if (on && base) {
          const [q, r] = [base.q * 10 ** Number(slider.value), base.r].map((v) => Number(v.toPrecision(3)));
          answer = await get("refilter", { ...span(), q, r }, own);
        }
        const { q = "", r = "", rule: text = "" } = /** @type {any} */ (answer);
        [state.q, state.r, this.points] = [String(q), String(r), pointsOf(answer)];
        [shown.textContent, rule.hidden, clear.disabled] = [on ? `q = ${q}` : "", !on, !on];
        if (rule.textContent !== text) rule.textContent = text;
        changed();
      },
    );
  }
}
