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

/**
 * A year that is typed digit by digit is a valid one all along.
 * @param {number} seconds since 1970
 * @returns {boolean}
 */
const isTyped = (seconds) => seconds > Date.UTC(1900, 0) / 1000 && seconds < Date.UTC(2262, 0) / 1000;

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
    this.day = h("input", { type: "date", "aria-label": "Day", change: () => this.pickDay() });
    this.hint = h("span", { class: "bad", role: "status", hidden: "" }, "From must be before To.");
    this.nodes = [
      this.follow,
      ...this.presets,
      this.mover("←", "Earlier", -0.5, 1),
      this.mover("+", "Zoom in", 0, 1 / 3),
      this.mover("−", "Zoom out", 0, 3),
      this.mover("→", "Later", 0.5, 1),
      h("span", { class: "bar" }, this.pickers[0], "to", this.pickers[1], this.hint),
      h("label", { class: "bar" }, "or the day", this.day),
    ];
  }

  /** @returns {boolean} A file that was replayed has no present, so it opens on its whole span. So does a backlog. */
  showsAll() {
    const hasNoPresent = Boolean(this.row?.replayed) || this.row?.ts === null;
    return this.state.span === "all" || (!this.state.span && !this.state.to && hasNoPresent);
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
    const now = typeof row?.ts === "number" ? row.ts + Math.min(row.age, span * 0.75) : Date.now() / 1000;
    const end = Math.max(now, this.newest);
    return [end - span, end + span / 100];
  }

  /** @param {Record<string, string>} change */
  go(change) {
    this.hint.hidden = true;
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

  /**
   * Shows a stretch with some room on each side, however short or long it is.
   * @param {number} from
   * @param {number | null} to null while it goes on
   */
  showAround(from, to) {
    const now = (this.row?.ts ?? Date.now() / 1000) + (this.row?.replayed ? 0 : (this.row?.age ?? 0));
    const end = to ?? Math.max(from, now);
    const room = Math.max(Math.abs(end - from) / 4, 10 * (this.row?.interval || 1));
    this.show(Math.min(from, end) - room, Math.max(from, end) + room);
  }

  /** Takes the pickers' times. One may pass the other while they are typed, and both then stay as they are. */
  pick() {
    const [from, to] = this.pickers.map((input) => new Date(input.value).getTime() / 1000);
    if (!isTyped(from) || !isTyped(to)) return;
    if (from < to) this.show(from, to);
    else this.hint.hidden = false;
  }

  /** Shows a day from midnight to midnight, which are not 24 hours apart when the clocks change. */
  pickDay() {
    const midnight = new Date(`${this.day.value}T00:00`);
    const from = midnight.getTime() / 1000;
    if (isTyped(from)) this.show(from, midnight.setHours(24) / 1000);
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
    const times = this.range().map((time) => (Math.abs(time) < 1e11 ? format.localTime(time) : ""));
    const isBeingTyped = this.pickers.includes(document.activeElement) || !this.hint.hidden;
    times.forEach((time, i) => {
      if (!isBeingTyped) this.pickers[i].value = time;
    });
    if (this.day !== document.activeElement && times[0] !== `${this.day.value}T00:00:00`) this.day.value = "";
  }
}
