// An operator tells the monitor that a branch, a machine or a fault is not as it has it.
import { $, element, fill, setText } from "./dom.mjs";
import { correct, say } from "./orders.mjs";
import { live } from "./stream.mjs";

const field = element("input", { id: "corrected", type: "text", autocomplete: "off", placeholder: "Type a name" });
const signature = element("input", { id: "corrector", type: "text", maxLength: 100 });
let choices = new Map();
// The labels of the changes that wait to go out together with the one in the field.
let added = [];

/** By label: how the monitor has each thing, the other way that it can be, and the event that says so. */
function choicesOf(grid, { opened = [], closed = [], tripped = [], faults = [], ...more } = {}) {
  const ajar = new Map(more.open_ends);
  const branches = grid.branches.flatMap(({ name, label, ends, in_service: normally }) => {
    const [from, to] = ends.map((k) => grid.buses[k].bus);
    const event = (kind) => ({ kind, from_bus: from, to_bus: to, circuit: name.slice(name.indexOf(":") + 1) });
    const [opening, closing] = [event("trip_branch"), event("close_branch")];
    const faulted = more.line_faults?.some(([line]) => line === name);
    const own = ajar.has(name)
      ? [
          [`Branch ${label}, to be open`, ["open at one end", "open", opening]],
          [`Branch ${label}, to be closed`, ["open at one end", "closed", closing]],
        ]
      : [[`Branch ${label}`, (normally ? opened.includes(name) : !closed.includes(name)) ? ["open", "closed", closing] : ["closed", "open", opening]]];
    return faulted ? [[`Fault on ${label}`, ["on", "gone", { kind: "clear_fault", bus: from }]], ...own] : own;
  });
  const units = [...grid.machines, ...grid.inverters].map(({ name, label, bus }) => {
    const event = (kind) => ({ kind, bus: grid.buses[bus].bus, id: name.slice(name.indexOf(":") + 1) });
    const off = tripped.includes(name);
    return [`Unit ${label}`, off ? ["off line", "on line", event("restore_machine")] : ["on line", "off line", event("trip_machine")]];
  });
  const named = (number) => grid.buses.find(({ bus }) => bus === number)?.label ?? number;
  const standing = faults.map(([bus]) => [`Fault at ${named(bus)}`, ["on", "gone", { kind: "clear_fault", bus }]]);
  return new Map([...standing, ...branches, ...units]);
}

const chosen = () => [...new Set([...added, field.value])].filter((label) => choices.has(label));
const statement = (label) => `${label.replace(/, to be \w+$/, "")} is ${choices.get(label)[1]}`;

function describe() {
  const [now] = choices.get(field.value) ?? [];
  const all = chosen();
  const hint = added.length && !field.value ? "Choose another, or send these." : "Choose a branch, a unit or a fault from the list.";
  setText("correction-state", now ? `The monitor has it ${now}.` : hint);
  setText("send-correction", all.length > 1 ? `Send ${all.length} changes together` : `Mark it ${choices.get(all[0])?.[1] ?? ""}`.trim());
  // A name that was typed and not found must not be left out in silence.
  $("send-correction").disabled = !all.length || Boolean(field.value && !now);
  $("add-correction").disabled = !now;
  const remove = (label) => () => {
    added = added.filter((other) => other !== label);
    describe();
  };
  const row = (label) => element("li", {}, statement(label), element("button", { onclick: remove(label) }, "Remove"));
  fill("corrections", added.map(row));
}

export function wireCorrection() {
  const options = element("datalist", { id: "correctable" });
  field.setAttribute("list", options.id);
  $("corrected-label").append(field, options);
  $("corrector-label").append(signature);
  field.oninput = describe;
  $("correct").onclick = () => {
    if (!live.grid?.machines.length) return say("There is no grid model to correct.");
    choices = choicesOf(live.grid, live.parts.topology?.topology);
    options.replaceChildren(...[...choices.keys()].map((value) => element("option", { value })));
    [field.value, $("correction-reason").value] = ["", ""];
    added = [];
    setText("correction-outcome", "");
    signature.value ||= $("operator").value;
    describe();
    $("correction-dialog").showModal();
    field.focus();
  };
  $("correction-close").onclick = () => $("correction-dialog").close();
  $("add-correction").onclick = () => {
    [added, field.value] = [chosen(), ""];
    describe();
    field.focus();
  };
  $("send-correction").onclick = async () => {
    const events = chosen().map((label) => ({ t: 0, ...choices.get(label)[2] }));
    const success = `The monitor has taken the correction: ${chosen().map(statement).join("; ")}.`;
    if (await correct(events, signature.value, $("correction-reason").value.trim(), success)) $("correction-dialog").close();
  };
}
