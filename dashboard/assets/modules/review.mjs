// The review of a disturbance or a period, beside the live view.
import { $, changed, element, setText, setVisible } from "./dom.mjs";
import { address } from "./stream.mjs";
import { date } from "./words.mjs";

// The monitor makes one review however often it is asked, and one that has restarted has forgotten the request.
const ASK_AGAIN_MS = 3000;
const WAITING = "The monitor is replaying it…";

const frame = element("iframe", { id: "review-page", title: "The review" });
let disturbances = [];
let reviewed = {};
let opened = null;

/** An alarm that came back after its disturbance was over is in two, and the later one counts. */
export const disturbanceOf = ({ id }) => disturbances.find(({ alarms }) => alarms.includes(id));
export const openedId = () => opened?.order.id;

export function showReviews(live) {
  disturbances = live.parts.disturbances ?? [];
  reviewed = live.parts.reviewed ?? {};
  if (changed("review of grid", live.name)) closeReview();
  if (!opened) return;
  const { id } = opened.order;
  if (reviewed[id] && reviewed[id] !== opened.before) opened.serial ??= reviewed[id];
  if (!opened.serial && performance.now() - opened.asked > ASK_AGAIN_MS) request(opened);
  const { theme } = document.documentElement.dataset;
  if (changed("review", opened, opened.serial, theme) && opened.serial) {
    frame.src = address("review", { id, theme, serial: opened.serial });
    setVisible("review-wait", false);
    frame.hidden = false;
  }
}

/** With `start` and `end` it is of that period. */
export function openReview({ id, date: when, start, end }) {
  opened = { order: { kind: "recall", id, start, end }, before: reviewed[id] };
  setText("review-title", `Review: ${date(when)}`);
  setText("review-wait", WAITING);
  Object.assign($("review-plots"), { value: when, hidden: start !== undefined });
  show(true);
  request(opened);
}

export function closeReview() {
  opened = null;
  show(false);
}

async function request(review) {
  review.asked = performance.now();
  const sending = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(review.order) };
  const refusal = await fetch(address("orders"), sending).then(
    (response) => (response.ok ? "" : response.text()),
    () => "The dashboard's server is unreachable.",
  );
  if (review === opened) setText("review-wait", refusal ? `${refusal} The page keeps asking.` : WAITING);
}

function show(on) {
  $("page").toggleAttribute("data-reviewing", on);
  setVisible("review-panel", on);
  setVisible("review-wait", on);
  frame.hidden = true;
}

export function wireReview() {
  $("review-panel").append(frame);
  $("review-close").before(element("button", { id: "review-plots" }, "Show in the archive"));
  $("review-close").onclick = closeReview;
}
