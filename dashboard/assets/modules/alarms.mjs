// The alarm list, its history, and the dialog for notes and shelving.
import { $, changed, element, empty, fill, setText, span } from "./dom.mjs";
import { command } from "./orders.mjs";
import { address, get } from "./stream.mjs";
import { capital, clock } from "./words.mjs";

const CAUSES = { loss_of_sync: "Loss of synchronism" };
const MOST_ROWS = 100;

let alarms = [];
let opened = null;
let run = "";

export const needsAcknowledging = ({ state }) => state === "unacknowledged" || state === "returned";
const causeOf = ({ cause }) => CAUSES[cause] ?? capital(cause.replaceAll("_", " "));

export function showAlarms(live) {
  $("active").classList.toggle("blink", Date.now() % 1000 > 600);
  if (changed("history", live.parts.alarms, $("history").hidden) && !$("history").hidden) showHistory();
  run = live.parts.assessment?.run ?? run;
  if (!changed("alarms heard", live.name, run, live.parts.alarms)) return;
  // The same list comes again after each change, and a row that is rebuilt under the pointer loses its click.
  if (!changed("alarms", live.name, run, JSON.stringify(live.parts.alarms))) return;
  alarms = live.parts.alarms ?? [];
  const rows = alarms.slice(0, MOST_ROWS).map((alarm) => row(alarm, alarm.raised_t ?? alarm.t, actions(alarm)));
  if (alarms.length > MOST_ROWS) rows.push(empty(`And ${alarms.length - MOST_ROWS} more.`));
  fill("alarm-list", rows.length ? rows : [empty("No alarms.")]);
  const waiting = alarms.filter(needsAcknowledging).length;
  setText("alarm-count", waiting ? `${waiting} to acknowledge` : "");
  $("acknowledge-all").disabled = !waiting;
  $("export").href = address("alarms.csv");
  if ($("alarm-dialog").open) describe(alarms.find(({ id }) => id === opened.id) ?? { ...opened, state: "normal" });
}

async function showHistory() {
  const records = await get("history").catch(() => []);
  fill("history-list", records.length ? records.map((record) => row(record, record.t, [])) : [empty("No alarms yet.")]);
}

function stateOf({ state, shelved_until: until, operator }) {
  const words = state === "shelved" && until !== null ? `shelved until ${clock(until, 0)}` : state;
  return operator ? `${words} · ${operator}` : words;
}

function row(alarm, t, buttons) {
  const title = element(
    "div",
    { className: "title" },
    element("b", {}, causeOf(alarm)),
    span("when", alarm.run === run ? clock(t) : `${clock(t)} of an earlier run`),
    span("state", stateOf(alarm)),
  );
  const note = alarm.notes.length ? element("p", { className: "note" }, `Note: ${alarm.notes.at(-1)}`) : "";
  const made = element(
    "article",
    { className: `alarm ${alarm.priority} ${alarm.state}` },
    span("priority", element("i"), alarm.priority),
    element("div", { className: "text" }, title, element("p", {}, alarm.message), note),
    element("div", { className: "actions" }, ...buttons),
  );
  Object.assign(made.dataset, { cause: alarm.cause, id: alarm.id, sequence: alarm.sequence });
  return made;
}

function actions(alarm) {
  const button = (text, ariaLabel, onclick) =>
    element(
      "button",
      { name: `${text} ${alarm.id}`, ariaLabel: `${ariaLabel}: ${causeOf(alarm)}`, title: ariaLabel, onclick },
      text,
    );
  return [
    needsAcknowledging(alarm) && button("Ack", "Acknowledge", () => command("acknowledge", alarm.id)),
    alarm.state === "shelved" && button("Unshelve", "Unshelve", () => command("unshelve", alarm.id)),
    button("⋯", "Note or shelve", () => {
      describe(alarm);
      $("note").value = "";
      $("alarm-dialog").showModal();
      $("note").focus();
    }),
  ];
}

function describe(alarm) {
  opened = alarm;
  setText("dialog-title", `${causeOf(alarm)}: ${alarm.priority}, ${stateOf(alarm)}`);
  setText("dialog-message", alarm.message);
  fill(
    "dialog-notes",
    alarm.notes.map((note) => element("li", {}, note)),
  );
}

export function wireAlarms() {
  const close = () => $("alarm-dialog").close();
  const addNote = async () => {
    const text = $("note").value.trim();
    return !text || command("note", opened.id, { text });
  };
  $("acknowledge-all").onclick = () =>
    alarms.filter(needsAcknowledging).forEach(({ id }) => command("acknowledge", id));
  $("dialog-close").onclick = close;
  // The dialog stays open if an order does not go out, so that the note is not lost.
  $("add-note").onclick = async () => (await addNote()) && close();
  $("shelve").onclick = async () =>
    (await addNote()) && (await command("shelve", opened.id, { seconds: Number($("shelve-for").value) })) && close();
}
