// Sending an operator's order, and saying what came of it.
import { $, setText } from "./dom.mjs";
import { address, awaited, live } from "./stream.mjs";

const TOAST_MS = { done: 4000, failed: 12000, pending: 2 ** 30 };
const SLOW_MS = 1000;
// The orders that are under way, by their content.
const underWay = new Map();
let timer;

/** In an open dialog the words stay beside the operator's entries. `state` is done, pending or failed. */
export function say(text, state = "done") {
  const inDialog = state !== "done" && document.querySelector("dialog[open] .outcome");
  if (inDialog) return (inDialog.textContent = text);
  // One failure among many orders must not be hidden by the others' success.
  if (state !== "failed" && $("toast").dataset.state === "failed" && performance.now() - $("toast").since < SLOW_MS) return;
  setText("toast", text);
  Object.assign($("toast"), { since: performance.now() }).dataset.state = state;
  clearTimeout(timer);
  timer = setTimeout(setText, TOAST_MS[state], "toast", "");
}

/** Whether the order went out. */
export async function send(order, grid = live.name) {
  try {
    const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(order) };
    const response = await fetch(address("orders", { grid }), request);
    if (!response.ok) say(await response.text(), "failed");
    return response.ok;
  } catch {
    say("Not sent: the dashboard's server is unreachable.", "failed");
    return false;
  }
}

/** Whether the order took effect. While it is under way, the same order again is the same act. */
function carryOut(order, success, grid = live.name) {
  const key = JSON.stringify([grid, order]);
  if (!underWay.has(key)) underWay.set(key, follow(order, success, grid).finally(() => underWay.delete(key)));
  return underWay.get(key);
}

async function follow(order, success, grid) {
  // `randomUUID` is missing from a page that came over plain HTTP.
  const id = [...crypto.getRandomValues(new Uint32Array(3))].map((part) => part.toString(16)).join("");
  if (!(await send({ ...order, id }, grid))) return false;
  const slow = setTimeout(say, SLOW_MS, "Sent. Waiting for it to take effect…", "pending");
  const [state, reason] = await new Promise((settle) => awaited.set(id, settle));
  clearTimeout(slow);
  say(state === "done" ? success : reason, state);
  return state === "done";
}

export const control = (action, success, fields) => carryOut({ kind: "control", action, ...fields }, success);
export const correct = (events, operator, text, success) =>
  carryOut({ kind: "command", action: "correct", events, operator, text }, success);

const SUCCESS = { acknowledge: "Acknowledged", shelve: "Shelved", unshelve: "Unshelved", note: "Note added" };

export function command(action, { id, grid, title }, fields) {
  const order = { kind: "command", action, alarm: id, operator: $("operator").value, ...fields };
  return carryOut(order, `${SUCCESS[action]}: ${title}.`, grid);
}

/** The second click of a double click would undo the first, or land on the row that has moved up in its place. */
export function wireOrders() {
  const once = (event) => {
    if (event.detail < 2 || !event.target.closest("button, a, .reviewable .words")) return;
    event.preventDefault();
    event.stopPropagation();
  };
  document.addEventListener("click", once, { capture: true });
}
