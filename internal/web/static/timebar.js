// The range of time that a series' page shows, and the controls that choose it.
import { h } from "./dom.js";
import * as format from "./format.js";

const presets = Object.entries({
  "1 min": 60,
  "10 min": 600,
  "1 h": 3600,
  "1 day": 86400,
  "1 week": 604800,
  "1 month": 2678400,
  "1 year": 31622400,
  All: "all",
});

export class TimeBar {
  /**
   * @param {Record<string, string>} state span to follow the newest readings, or from and to
   * @param {() => void} changed is called when the user has chosen another range
   */
  constructor(state, changed) {
    this.state = state;
    this.changed = changed;
    /** @type {import("./api.js").Row | null} */
    this.row = null;
    /** @type {{from: number, to: number} | null} of the stored results */
    this.extent = null;
    /** The time of the last result that has come live. */
    this.newest = -Infinity;
    this.follow = h(
      "button",
      { click: () => (this.isFollowing() ? this.show(...this.range()) : this.go({ span: "live" })) },
      "Live",
    );
    this.presets = presets.map(([label, span]) => h("button", { click: () => this.go({ span: String(span) }) }, label));
    this.pickers = ["From", "To"].map((label) =>
      h("input", { type: "datetime-local", step: 1, "aria-label": label, change: () => this.pick() }),
    );
    this.nodes = [
      this.follow,
      ...this.presets,
      this.mover("←", "Earlier", -0.5, 1),
      this.mover("+", "Zoom in", 0, 1 / 3),
      this.mover("−", "Zoom out", 0, 3),
      this.mover("→", "Later", 0.5, 1),
      h("span", { class: "bar" }, this.pickers[0], "to", this.pickers[1]),
    ];
  }

  /** @returns {boolean} A file that was replayed has no present, so it opens on its whole span. */
  showsAll() {
    return this.state.span === "all" || (!this.state.span && !this.state.to && Boolean(this.row?.replayed));
  }

  /** @returns {boolean} */
  isFollowing() {
    return !this.state.to && !this.showsAll();
  }

  /** @returns {[number, number]} Now on the device's own clock ends the range, so that a silence shows. */
  range() {
    const { state, row, extent } = this;
    if (state.to) return [Number(state.from), Number(state.to)];
    if (this.showsAll() && extent) {
      const end = Math.max(extent.to, this.newest);
      const margin = (end - extent.from) / 100 || 1;
      return [extent.from - margin, end + margin];
    }
    const span = Number(state.span) || Math.min(Math.max(600 * (row?.interval ?? 0), 60), 31622400);
    const end = Math.max(row ? row.ts + Math.min(row.age, span * 0.75) : Date.now() / 1000, this.newest);
    return [end - span, end + span / 100];
  }

  /** @param {Record<string, string>} change */
  go(change) {
    Object.assign(this.state, { span: "", from: "", to: "" }, change);
    this.changed();
  }

  /**
   * @param {number} from
   * @param {number} to
   */
  show(from, to) {
    this.go({ from: from.toFixed(3), to: Math.max(to, from + 0.01).toFixed(3) });
  }

  /** Takes the pickers' dates. If one has passed the other, the range keeps its length. */
  pick() {
    const [from, to] = this.pickers.map((input) => new Date(input.value).getTime() / 1000);
    const [oldFrom, oldTo] = this.range();
    const isHalfTyped = !(Math.min(from, to) > Date.UTC(1900, 0) / 1000);
    if (isHalfTyped) return;
    if (from < to) this.show(from, to);
    else if (from >= oldTo - 1) this.show(from, from + oldTo - oldFrom);
    else this.show(to - oldTo + oldFrom, to);
  }

  /**
   * @param {string} label
   * @param {string} title
   * @param {number} shift of the range's middle, in its lengths
   * @param {number} scale of its length
   * @returns {HTMLElement}
   */
  mover(label, title, shift, scale) {
    const click = () => {
      const [from, to] = this.range();
      const middle = (from + to) / 2 + shift * (to - from);
      const half = (scale * (to - from)) / 2;
      this.show(middle - half, middle + half);
    };
    return h("button", { title, "aria-label": title, click }, label);
  }

  /** Makes the controls show the range. */
  draw() {
    this.follow.ariaPressed = String(this.isFollowing());
    const chosen = this.showsAll() ? "all" : this.state.span;
    presets.forEach(([, span], i) => {
      this.presets[i].ariaPressed = String(chosen === String(span));
    });
    this.range().forEach((time, i) => {
      const isBeingTyped = this.pickers[i] === document.activeElement;
      if (!isBeingTyped && Math.abs(time) < 1e11) this.pickers[i].value = format.localTime(time);
    });
  }
}
