// The list of past disturbances and detected events, and its search.
import { $, changed, element, empty, fill, span } from "./dom.mjs";
import { newestOnly } from "./questions.mjs";
import { openedId, openReview } from "./review.mjs";
import { date } from "./words.mjs";

const MOST_LISTED = 100;
const TYPING_DELAY_MS = 250;

const askForMatches = newestOnly();
// The answer to the search, while one is typed in.
let matches = null;
let timer;

export function listDisturbances(live) {
  const latest = { disturbances: live.parts.disturbances ?? [], detections: live.parts.detections ?? [] };
  const news = changed("disturbances heard", live.name, live.parts.disturbances, live.parts.detections);
  if (news && matches) searchSoon();
  if (!changed("disturbances", matches, openedId()) && !news) return;
  const { disturbances, detections } = matches ? (matches.found ?? {}) : latest;
  const entries = [...(disturbances ?? []), ...(detections ?? [])].sort((one, other) => other.date - one.date);
  const none = matches ? (matches.refusal ?? "No disturbance matches.") : "No disturbance yet.";
  const more = [disturbances, detections].some((list) => list?.length >= MOST_LISTED);
  const last = more ? [empty("There may be older ones. Search by date to find them.")] : [];
  fill("disturbance-list", entries.length ? [...entries.map(row), ...last] : [empty(none)]);
}

function searchSoon() {
  timer ??= setTimeout(search, TYPING_DELAY_MS);
}

async function search() {
  timer = null;
  const [from, to, place, occurrence] = terms();
  if (!terms().some(Boolean)) return void (matches = null);
  const answer = await askForMatches({ what: "search", start: from, end: to && `${to}T23:59:59.999`, place, occurrence });
  if (answer && terms().some(Boolean)) matches = answer;
}

const terms = () => ["from", "to", "place", "kind"].map((name) => $(`disturbance-${name}`).value.trim());
const titleOf = (kind) => [...$("disturbance-kind").options].find(({ value }) => value === kind)?.text ?? kind;

function row(entry) {
  const { id, date: when, priority, message, cause, what } = entry;
  const title = element("div", { className: "title" }, element("b", {}, date(when)), span("", titleOf(cause ?? what)));
  const properties = { name: id, ariaCurrent: id === openedId(), onclick: () => openReview(entry) };
  return element(
    "button",
    { className: `alarm past ${priority ?? "detection"}`, ...properties },
    span("priority", priority && element("i"), priority ?? "detected"),
    element("div", { className: "text" }, title, element("p", {}, message)),
  );
}

export function wireDisturbances() {
  const input = (name, type, ariaLabel, more) =>
    element("input", { id: `disturbance-${name}`, type, ariaLabel, title: ariaLabel, ...more });
  $("disturbance-search").prepend(
    input("from", "date", "First day (UTC)"),
    input("to", "date", "Last day (UTC)"),
    input("place", "text", "Place", { placeholder: "Place", maxLength: 200 }),
  );
  $("disturbance-search").oninput = searchSoon;
}
