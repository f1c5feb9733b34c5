// Talking to the worker.

/** @typedef {Record<string, string | string[] | number | null | undefined>} Params */

/** @typedef {{sensor: string, field: string}} Name */

/**
 * @typedef {object} Row a series as it stands
 * @property {string} sensor
 * @property {string} field
 * @property {string} model
 * @property {number | null} value
 * @property {number | null} estimate
 * @property {number | null} variance
 * @property {string} [unit]
 * @property {Record<string, string>} [labels] of its sensor
 * @property {number | null} ts null if all its readings were late
 * @property {number} age
 * @property {number} interval
 * @property {string[]} flags
 * @property {(number | null)[]} recent
 * @property {Learned | null} learned
 * @property {Group} [group] for a derived series
 * @property {Name[]} [feeds] the first series of each group that reads it
 * @property {string} [advice] for a mixed series, the rule that names all its devices alike
 * @property {Limit[]} [alerts] that apply to it
 * @property {boolean} [replayed] its last reading came from a file
 */

/**
 * @typedef {object} Forecast the latest that a group has made of a series
 * @property {number} ts when it was made
 * @property {number} horizon in seconds
 * @property {number | null} estimate
 * @property {number | null} low
 * @property {number | null} high
 */

/**
 * @typedef {object} Limit an alert as it applies to one series
 * @property {string} name
 * @property {number | null} above
 * @property {number | null} below
 * @property {boolean} firing
 */

/**
 * @typedef {object} SeriesEvent
 * @property {string} sensor
 * @property {string} field
 * @property {string} kind
 * @property {"firing" | "resolved"} state
 * @property {string} ts
 * @property {number | null} value
 * @property {string} detail
 * @property {string} received
 * @property {number} seq
 * @property {number} idx
 */

/**
 * @typedef {object} Group
 * @property {string} name
 * @property {string[]} fields of the series that it gives
 * @property {Member[]} members
 */

/**
 * @typedef {object} Member one of a group's readings
 * @property {string} series
 * @property {string} sensor empty while it has had no reading
 * @property {string} field
 * @property {string} [state] only a fusion knows this and the rest
 * @property {number | null} offset
 * @property {number | null} noise
 */

/**
 * @typedef {object} Learned what the model auto has found out about a series
 * @property {string} kind
 * @property {number | null} noise
 * @property {number} interval
 * @property {number[]} fault_codes
 */

/**
 * @param {Params} params those that are empty are left out, and a list repeats its key
 * @returns {string}
 */
export const query = (params) =>
  new URLSearchParams(
    Object.entries(params)
      .filter(([, v]) => (v ?? "") !== "")
      .flatMap(([key, v]) => [v].flat().map((one) => [key, String(one)])),
  ).toString();

/**
 * A page opened with a password in its address may not fetch relative to that.
 * @type {(route: string, params: Params) => URL}
 */
const address = (route, params) => new URL(`api/${route}?${query(params)}`, location.origin + location.pathname);

/** These answer from memory, so a worker that takes long over them is frozen. The others may wait for ClickHouse. */
const quickRoutes = ["status", "fleet", "series"];

/**
 * @param {string} route
 * @param {Params} params
 * @param {AbortSignal} signal
 * @returns {Promise<Response>} only one that is no error
 */
export async function request(route, params, signal) {
  const waiting = new AbortController();
  const timer = setTimeout(() => waiting.abort(), quickRoutes.includes(route) ? 5000 : 15000);
  const response = await fetch(address(route, params), { signal: AbortSignal.any([signal, waiting.signal]) })
    .catch(() => {
      throw new Error("The worker does not answer, so what is shown may be old.");
    })
    .finally(() => clearTimeout(timer));
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

/**
 * @param {string} route
 * @param {Params} params
 * @param {AbortSignal} signal
 * @returns {Promise<any>}
 */
export async function get(route, params, signal) {
  const body = await (await request(route, params, signal)).json();
  signal.throwIfAborted(); // A page that has been left must not redraw itself, as that writes its address.
  return body;
}

/**
 * Calls work now, and again after each pause while the page is seen. Slow answers
 * lengthen the pause, so that an open page stays cheap for a large fleet.
 * @param {number} pause milliseconds
 * @param {AbortSignal} signal ends it
 * @param {(...problem: string[]) => void} report is told of a failure, and of its end
 * @param {(signal: AbortSignal) => Promise<void>} work
 * @returns {() => void} calls work again at once
 */
export function poll(pause, signal, report, work) {
  let timer = 0;
  let current = new AbortController();
  const run = async () => {
    clearTimeout(timer);
    current.abort();
    current = new AbortController();
    const own = AbortSignal.any([signal, current.signal]);
    const began = performance.now();
    let wait = pause;
    try {
      if (!document.hidden) await work(own);
      if (!own.aborted) report();
      wait = Math.max(pause, Math.min(20 * (performance.now() - began), 15000));
    } catch (error) {
      if (!own.aborted) report(error instanceof Error ? error.message : String(error));
    }
    if (!own.aborted) timer = setTimeout(run, wait);
  };
  document.addEventListener("visibilitychange", run, { signal });
  signal.addEventListener("abort", () => clearTimeout(timer));
  queueMicrotask(run);
  return run;
}

/**
 * Passes on a route's events while the page is seen. A browser has only six
 * connections to a host, so hidden pages must not keep theirs.
 * @param {string} route
 * @param {Params} params
 * @param {AbortSignal} signal ends it
 * @param {(event: any) => void} take
 */
export function subscribe(route, params, signal, take) {
  /** @type {EventSource | undefined} */
  let events;
  const renew = () => {
    events?.close();
    if (document.hidden || signal.aborted) return;
    events = new EventSource(address(route, params));
    events.onmessage = ({ data }) => take(JSON.parse(data));
  };
  document.addEventListener("visibilitychange", renew, { signal });
  signal.addEventListener("abort", renew);
  renew();
}
