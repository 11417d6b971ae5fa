// Keeps `live` up to date. One request is in flight at a time, and the next goes out only when the last answer has
// been drawn, so a slow browser skips updates and never queues them.
import { unpack } from "./curves.mjs";

const PERIOD_MS = 80;
const SILENCE_MS = 1500;
const GIVE_UP_MS = 10000;
const MOST_AWAITED = 50;

export const live = {
  name: new URLSearchParams(location.search).get("grid") ?? "",
  grid: null,
  grids: [],
  parts: {},
  samples: [],
  measures: [],
  notices: [],
  epoch: "",
  revision: 0,
  counts: {},
  t: null,
  lost: null,
};

/** By id, what to call with the outcome of each order that is under way. */
export const awaited = new Map();

export const address = (path, query = {}) => `api/${path}?${new URLSearchParams({ grid: live.name, ...query })}`;

export function switchGrid(name) {
  live.name = name;
  history.replaceState(null, "", `?${new URLSearchParams({ grid: name })}`);
}

export async function get(path, query) {
  const response = await fetch(address(path, query), { signal: AbortSignal.timeout(GIVE_UP_MS) });
  if (!response.ok) throw Object.assign(new Error(response.statusText), { status: response.status });
  return response.json();
}

async function update() {
  const { name, epoch, revision, counts } = live;
  const position = { epoch, revision, ...counts, awaited: [...awaited.keys()].slice(0, MOST_AWAITED).join(" ") };
  const { parts, trend, measures, outcomes, grid_id: gridId, ...state } = await get("update", position);
  for (const [id, outcome] of Object.entries(outcomes)) {
    if (outcome[0] === "pending") continue;
    awaited.get(id)(outcome);
    awaited.delete(id);
  }
  if (name !== live.name) return;
  if (state.epoch !== epoch) Object.assign(live, { parts: {}, samples: [], measures: [] });
  Object.assign(live, state, { counts: { count: trend.count, measures: measures.count }, lost: null });
  Object.assign(live.parts, parts);
  append(live.samples, trend);
  append(live.measures, measures);
  if (gridId !== live.gridId) loadGrid(gridId);
}

// Not awaited: a large grid takes a second to lay out, and alarms must not wait for that.
function loadGrid(id) {
  Object.assign(live, { gridId: id, grid: null });
  get("grid").then(
    (grid) => grid?.id === live.gridId && (live.grid = grid),
    () => (live.gridId = null),
  );
}

function append(samples, { times, data, count, keep }) {
  const values = unpack(data);
  const width = values.length / times.length;
  const first = count - times.length;
  times.forEach((t, k) => samples.push({ t, index: first + k, row: values.slice(k * width, (k + 1) * width) }));
  samples.splice(0, samples.length - keep);
}

export async function follow(announce, draw) {
  const pacer = new Worker(new URL("pacer.js", import.meta.url));
  const wait = (milliseconds) => new Promise((done) => ((pacer.onmessage = done), pacer.postMessage(milliseconds)));
  const lose = (reason) => {
    live.lost = reason;
    announce();
  };
  for (;;) {
    const started = performance.now();
    const watchdog = setTimeout(lose, SILENCE_MS, "the dashboard's server does not answer");
    try {
      await update();
    } catch (error) {
      live.lost = error.status === 401 ? "you are signed out, so reload the page" : "the dashboard's server is unreachable";
    }
    clearTimeout(watchdog);
    for (const step of document.hidden ? [announce] : [announce, draw]) {
      try {
        step();
      } catch (error) {
        // A panel that fails must not stop the alarms.
        console.error(error);
      }
    }
    await wait(live.lost ? 500 : Math.max(PERIOD_MS - (performance.now() - started), 0));
  }
}
