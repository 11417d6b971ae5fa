// Joins the stream to the panels. A new panel is one module, and one line in a list below.
import { showAlarms, wireAlarms } from "./modules/alarms.mjs";
import { drawAngles } from "./modules/angles.mjs";
import { showArchive, wireArchive } from "./modules/archive.mjs";
import { wireCorrection } from "./modules/correction.mjs";
import { drawDiagram, wireDiagram } from "./modules/diagram.mjs";
import { listDisturbances, wireDisturbances } from "./modules/disturbances.mjs";
import { $, changed, pressed, setPressed, wireClicks, wireTabs } from "./modules/dom.mjs";
import { placeFault, playScenario, showDrive, wireDrive } from "./modules/drive.mjs";
import { showLimits } from "./modules/limits.mjs";
import { listMachines, pick } from "./modules/machines.mjs";
import { drawMeasured } from "./modules/measured.mjs";
import { drawModes } from "./modules/modes.mjs";
import { wireOrders } from "./modules/orders.mjs";
import { showOscillations } from "./modules/oscillations.mjs";
import { listReadings, wireReadings } from "./modules/readings.mjs";
import { showReviews, wireReview } from "./modules/review.mjs";
import { showSecurity } from "./modules/security.mjs";
import { soundAlarms, wireSound } from "./modules/sound.mjs";
import { showStatus } from "./modules/status.mjs";
import { follow, live } from "./modules/stream.mjs";
import { listEvents } from "./modules/tables.mjs";
import { wireTheme } from "./modules/theme.mjs";
import { drawTrends, drawValidity } from "./modules/trends.mjs";
import { showWhatIf, wireWhatIf } from "./modules/what_if.mjs";
import { resetZoom } from "./modules/zoom.mjs";

// These show the present, even while the view is frozen.
const ALWAYS_LIVE = [showReviews, showAlarms, soundAlarms, showDrive, listDisturbances];
// The angles are drawn at every update. These take turns, so that none holds up an alarm.
const IN_TURN = [
  [drawDiagram],
  [listMachines, listReadings],
  [drawValidity, drawTrends],
  [drawModes, showOscillations],
  [listEvents, showSecurity, showLimits, showWhatIf],
];
const WIRING = [
  ...[wireTheme, wireClicks, wireTabs, wireOrders, wireWhatIf, wireAlarms, wireSound, wireDrive, wireReview],
  ...[wireDiagram, wireCorrection, wireReadings, wireArchive, wireDisturbances],
];
const KEYS = { a: "archive", f: "freeze", s: "sound", t: "theme", p: "pause", 0: "reset-zoom" };

let frozen = null;
let turn = 0;
let yielded = false;

function freeze(on) {
  frozen = on ? { ...live, parts: { ...live.parts }, samples: [...live.samples], measures: [...live.measures] } : null;
  setPressed("freeze", on);
}

function announce() {
  if (frozen && frozen.name !== live.name) freeze(false);
  showStatus(live, frozen);
  if (!frozen) $("page").toggleAttribute("data-resting", Boolean(live.resting));
  for (const show of ALWAYS_LIVE) show(live);
}

function draw() {
  const view = frozen ?? live;
  showArchive(live);
  drawAngles(view);
  drawMeasured(view);
  // A new alarm reaches the screen sooner if little else is drawn with it.
  yielded = changed("alarms first", live.parts.alarms) && !yielded;
  if (yielded) return;
  for (const panel of IN_TURN[turn++ % IN_TURN.length]) panel(view);
}

function pressKey(event) {
  const typing = event.target.closest("input:not([type=range]), textarea, select, dialog, [class*=dash-dropdown]");
  const button = $(KEYS[event.key.toLowerCase()]);
  if (!typing && !event.ctrlKey && !event.metaKey && !event.altKey && button?.offsetParent) button.click();
}

function start() {
  // Dash renders the layout some time after the scripts have loaded.
  if (!$("page")) return setTimeout(start, 20);
  for (const wire of WIRING) wire();
  $("freeze").onclick = () => freeze(!pressed("freeze"));
  $("reset-zoom").onclick = resetZoom;
  document.addEventListener("keydown", pressKey);
  follow(announce, draw);
}

// For Dash's client-side callbacks.
window.swingwatch = { pick, placeFault, playScenario };
start();
