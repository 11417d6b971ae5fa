// Asks the monitor how secure its operating point would be with some changes. The answer is this browser's alone.
import { ranking, verdict } from "./contingencies.mjs";
import { $, changed, element, empty, fill } from "./dom.mjs";
import { corridors } from "./limits.mjs";
import { say, send } from "./orders.mjs";
import { get, live } from "./stream.mjs";

const POLL_MS = 400;
const NO_ANSWER_MS = 20000;
const INTRODUCTION = "Switch branches or move units on a copy of the present operating point. The live monitor is not changed.";

const choice = element("input", { id: "what-if-choice", type: "text", autocomplete: "off", placeholder: "A branch or a unit", ariaLabel: "A branch or a unit" });
const megawatts = element("input", { id: "what-if-mw", type: "number", step: "any", placeholder: "± MW", ariaLabel: "MW to add to the unit", hidden: true });
const options = element("datalist", { id: "what-if-options" });
const add = element("button", { id: "what-if-add", type: "button" }, "Add another");
const study = element("button", { id: "what-if-study", type: "submit" }, "Study");
// By label: the field of the question that it goes in, and its name there.
let choices = new Map();
let planned = [];
let asking = null;

export function wireWhatIf() {
  choice.setAttribute("list", options.id);
  const form = element("form", {}, choice, options, megawatts, add, study, element("ul", { id: "what-if-changes" }));
  $("what-if-form").append(form);
  choice.onfocus = listChoices;
  choice.oninput = megawatts.oninput = refresh;
  add.onclick = () => {
    takeEntry();
    choice.focus();
  };
  form.onsubmit = (event) => {
    event.preventDefault();
    takeEntry();
    if (!study.disabled) ask();
  };
}

/** A study belongs to the grid that it was made on. */
export function showWhatIf(view) {
  if (!changed("what-if", view.name)) return;
  [planned, asking, choice.value] = [[], null, ""];
  fill("what-if-result", [empty(INTRODUCTION)]);
  refresh();
}

function listChoices() {
  const { opened = [], closed = [], tripped = [], open_ends: ends = [] } = live.parts.topology?.topology ?? {};
  const isOpen = ({ name, in_service: normally }) => (normally ? opened.includes(name) : !closed.includes(name)) || ends.some(([line]) => line === name);
  const branches = (live.grid?.branches ?? []).map((one) => (isOpen(one) ? [`Close ${one.label}`, ["close", one.name]] : [`Open ${one.label}`, ["open", one.name]]));
  const units = (live.grid?.machines ?? []).filter(({ name }) => !tripped.includes(name)).map(({ name, label }) => [`Move ${label}`, ["move", name]]);
  choices = new Map([...branches, ...units]);
  options.replaceChildren(...[...choices.keys()].map((value) => element("option", { value })));
}

/** What the fields hold, if it is a whole change. */
function entry() {
  const [field, name] = choices.get(choice.value) ?? [];
  const mw = megawatts.valueAsNumber;
  if (field !== "move") return field && { field, name, value: name, words: choice.value };
  return mw ? { field, name, value: { machine: name, mw }, words: `${choice.value} by ${mw > 0 ? "+" : "−"}${Math.abs(mw)} MW` } : undefined;
}

function takeEntry() {
  const change = entry();
  if (!change) return;
  planned = [...planned.filter(({ name }) => name !== change.name), change];
  choice.value = megawatts.value = "";
  refresh();
}

function refresh() {
  megawatts.hidden = choices.get(choice.value)?.[0] !== "move";
  add.disabled = !entry();
  // A change that was typed and not understood must not be left out in silence.
  study.disabled = asking !== null || !(entry() || (planned.length && !choice.value));
  const remove = (change) => () => {
    planned = planned.filter((other) => other !== change);
    refresh();
  };
  const item = (change) => element("li", {}, change.words, element("button", { type: "button", onclick: remove(change) }, "Remove"));
  fill("what-if-changes", planned.map(item));
}

async function ask() {
  const id = (asking = [...crypto.getRandomValues(new Uint32Array(3))].map((part) => part.toString(16)).join(""));
  const values = (wanted) => planned.filter(({ field }) => field === wanted).map(({ value }) => value);
  const title = planned.map(({ words }) => words).join("; ");
  refresh();
  const sent = await send({ kind: "what_if", id, changes: { open: values("open"), close: values("close"), move: values("move") } });
  let heard = performance.now();
  if (sent) show(title, { state: "waiting" });
  while (sent && asking === id) {
    await new Promise((done) => setTimeout(done, POLL_MS));
    let answer = await get("what-if", { id }).catch(() => null);
    if (answer) heard = performance.now();
    else if (performance.now() - heard > NO_ANSWER_MS) answer = { state: "failed", reason: "the monitor does not answer" };
    if (!answer || asking !== id) continue;
    if (changed("what-if answer", id, JSON.stringify(answer))) show(title, answer);
    if (answer.state === "failed") say(`The what-if study failed: ${answer.reason}.`, "failed");
    if (answer.state === "done" || answer.state === "failed") break;
  }
  if (asking === id) asking = null;
  refresh();
}

function show(title, { state, reason, screening, limits = [] }) {
  const status = { waiting: "Waiting for the monitor…", running: "The study is running…", failed: `The study failed: ${reason}.` }[state];
  const head = element("p", { className: "summary study" }, element("b", {}, `Study only, not the live grid. ${title}. `), status);
  $("what-if-result").dataset.state = state;
  fill("what-if-result", [head, ...(screening ? [verdict(screening), ...corridors(limits, "what-if-result"), ranking(screening)] : [])]);
}
