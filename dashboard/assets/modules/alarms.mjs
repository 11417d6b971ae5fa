// The alarm list, its history, and the dialog for notes and shelving.
import { $, changed, element, empty, fill, setText, span } from "./dom.mjs";
import { command } from "./orders.mjs";
import { disturbanceOf, openReview } from "./review.mjs";
import { showRemedy } from "./security.mjs";
import { address, get, live as present, switchGrid } from "./stream.mjs";
import { clock, dayAndClock } from "./words.mjs";

const MOST_ROWS = 100;

const PRIORITIES = ["critical", "high", "medium", "low"];
const GROUPS = { unacknowledged: 1, acknowledged: 1, returned: 2, shelved: 3 };

let alarms = [];
let opened = null;
let run = "";

export const needsAcknowledging = ({ state }) => state === "unacknowledged" || state === "returned";

/** Those of the grid on view, and the unacknowledged ones of every other. A critical one leads until it is acknowledged. */
export function allAlarms({ name, parts: { alarms: own = [], elsewhere = [] } }) {
  const group = (alarm) => (alarm.priority === "critical" && needsAcknowledging(alarm) ? 0 : GROUPS[alarm.state]);
  const rank = ({ priority }) => PRIORITIES.indexOf(priority);
  return [...own.map((alarm) => ({ ...alarm, grid: name })), ...elsewhere].sort(
    (a, b) => group(a) - group(b) || rank(a) - rank(b),
  );
}

export function showAlarms(live) {
  $("active").classList.toggle("blink", Date.now() % 1000 > 600);
  const { alarms: own, elsewhere, disturbances } = live.parts;
  if (changed("history", own, $("history").hidden) && !$("history").hidden) showHistory();
  run = live.parts.assessment?.run ?? run;
  const late = (own ?? []).map(({ remedy }) => isLate(remedy)).join();
  const context = [live.name, run, live.parts.screening?.outdated, late];
  if (!changed("alarms heard", ...context, own, elsewhere, disturbances)) return;
  // The same list comes again after each change, and a row that is rebuilt under the pointer loses its click.
  if (!changed("alarms", ...context, JSON.stringify([own, elsewhere, disturbances?.[0]?.alarms]))) return;
  alarms = allAlarms(live);
  const rows = alarms.slice(0, MOST_ROWS).map((alarm) => row(alarm, alarm.raised_t ?? alarm.t, actions(alarm)));
  if (alarms.length > MOST_ROWS) rows.push(empty(`And ${alarms.length - MOST_ROWS} more.`));
  fill("alarm-list", rows.length ? rows : [empty("No alarms.")]);
  const waiting = alarms.filter(needsAcknowledging).length;
  setText("alarm-count", waiting ? `${waiting} to ack` : "");
  $("acknowledge-all").disabled = !waiting;
  $("export").href = address("alarms.csv");
  const same = ({ id, grid }) => id === opened.id && grid === opened.grid;
  if ($("alarm-dialog").open) describe(alarms.find(same) ?? { ...opened, state: "normal" });
}

const isLate = (remedy) => Number.isFinite(remedy?.by) && present.t > remedy.by;
const isElsewhere = ({ grid }) => grid !== undefined && grid !== present.name;

function remedyOf(alarm) {
  const { remedy } = alarm;
  const passed = !isElsewhere(alarm) && (alarm.run !== run || isLate(remedy)) && remedy?.by !== null;
  const epilogue = remedy?.withdrawn ? " (withdrawn)" : passed ? " (that time has passed)" : "";
  return remedy && element("p", { className: "remedy" }, `Remedy: ${remedy.message}${epilogue}`);
}

async function showHistory() {
  const records = await get("history").catch(() => []);
  fill("history-list", records.length ? records.map((record) => row({ ...record, advice: "" }, record.t, [])) : [empty("No alarms yet.")]);
}

function stateOf({ state, shelved_until: until, operator }) {
  const words = state === "shelved" && until !== null ? `shelved until ${clock(until, 0)}` : state;
  return operator ? `${words} · ${operator}` : words;
}

function row(alarm, t, buttons) {
  const title = element(
    "div",
    { className: "title" },
    isElsewhere(alarm) && span("grid", alarm.grid),
    element("b", {}, alarm.title),
    span("when", dayAndClock(t, present.t) + (alarm.run === run || isElsewhere(alarm) ? "" : " of an earlier run")),
    span("state", stateOf(alarm)),
  );
  const note = alarm.notes.length ? element("p", { className: "note" }, `Note: ${alarm.notes.at(-1)}`) : "";
  // Once its cause is gone there is nothing left to do.
  const holds = alarm.state === "unacknowledged" || alarm.state === "acknowledged";
  const outdated = alarm.cause === "insecure" && !isElsewhere(alarm) && present.parts.screening?.outdated;
  const line = outdated ? "The grid has changed since: wait for the next screening" : alarm.advice;
  const advice = holds && alarm.advice && element("p", { className: "advice" }, `→ ${line}`);
  const [word, open] = sequel(alarm);
  const more = open && element("button", { name: `${word} ${alarm.id}`, onclick: open }, word);
  const made = element(
    "article",
    { className: `alarm ${alarm.priority} ${alarm.state}${open ? " reviewable" : ""}` },
    span("priority", element("i"), alarm.priority),
    element(
      "div",
      { className: "text" },
      element("div", { className: "actions" }, more, ...buttons),
      element("div", { className: "words", onclick: open }, title, element("p", {}, alarm.message), remedyOf(alarm), advice, note),
    ),
  );
  Object.assign(made.dataset, { cause: alarm.cause, id: alarm.id, sequence: alarm.sequence });
  return made;
}

/** Where a click on an alarm leads. */
function sequel(alarm) {
  if (isElsewhere(alarm)) return ["Show", () => switchGrid(alarm.grid)];
  if (alarm.cause === "insecure") return ["Remedy", showRemedy];
  return disturbanceOf(alarm) ? ["Review", () => openReview(disturbanceOf(alarm))] : [];
}

function actions(alarm) {
  const button = (text, ariaLabel, onclick) =>
    element(
      "button",
      { className: "acts", name: `${text} ${alarm.id}`, ariaLabel: `${ariaLabel}: ${alarm.title}`, title: ariaLabel, onclick },
      text,
    );
  return [
    needsAcknowledging(alarm) && button("Ack", "Acknowledge", () => command("acknowledge", alarm)),
    alarm.state === "shelved" && button("Unshelve", "Unshelve", () => command("unshelve", alarm)),
    button("⋯", "Note or shelve", () => {
      describe(alarm);
      $("note").value = "";
      setText("alarm-outcome", "");
      $("alarm-dialog").showModal();
      $("note").focus();
    }),
  ];
}

function describe(alarm) {
  opened = alarm;
  setText("dialog-title", `${alarm.title}: ${alarm.priority}, ${stateOf(alarm)}`);
  setText("dialog-message", alarm.message);
  $("shelve").disabled = alarm.state === "normal";
  fill(
    "dialog-notes",
    alarm.notes.map((note) => element("li", {}, note)),
  );
}

export function wireAlarms() {
  const close = () => $("alarm-dialog").close();
  const text = () => $("note").value.trim();
  $("acknowledge-all").onclick = () => alarms.filter(needsAcknowledging).forEach((alarm) => command("acknowledge", alarm));
  $("dialog-close").onclick = close;
  // The dialog stays open until the order has taken effect, so that the note is not lost.
  $("add-note").onclick = async () => (!text() || (await command("note", opened, { text: text() }))) && close();
  $("shelve").onclick = async () =>
    (await command("shelve", opened, { seconds: Number($("shelve-for").value), text: text() })) && close();
}
