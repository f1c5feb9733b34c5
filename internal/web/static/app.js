import { arrive, notePlace } from "./address.js";
import { eventsPage } from "./events.js";
import { fleetPage } from "./fleet.js";
import { zone } from "./format.js";
import { rejectionsPage } from "./rejections.js";
import { seriesPage } from "./series.js";

const main = /** @type {HTMLElement} */ (document.querySelector("main"));
const pages = new Map(Object.entries({ series: seriesPage, events: eventsPage, rejections: rejectionsPage }));
let leaving = new AbortController();

/** Shows the page that the address names. */
function route() {
  leaving.abort();
  leaving = new AbortController();
  const { path, state } = arrive();
  const page = pages.get(path) ?? fleetPage;
  for (const a of document.querySelectorAll("nav a"))
    a.ariaCurrent = a.getAttribute("href") === `#/${path}` ? "page" : null;
  document.title = "fleetfilter";
  main.classList.remove("stale");
  page(main, state, leaving.signal);
}

addEventListener("hashchange", () => {
  route();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
addEventListener("click", notePlace, { capture: true });
history.scrollRestoration = "manual"; // The browser would scroll before the page has its rows.
document.querySelector("#zone")?.append(`Times are in ${zone}`);
// The charts are drawn in the scheme's colours.
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", route);
route();
