// Pause, speed and seek. The scenario and fault controls are Dash's own, and are told here what is on offer.
import { $, changed, element, setText, setVisible } from "./dom.mjs";
import { control, say } from "./orders.mjs";
import { clock } from "./words.mjs";

// After a seek the slider stays where it was put, while the stream gets there.
const SETTLE_MS = 800;
const slider = element("input", { id: "seek", type: "range", step: "any", ariaLabel: "Seek" });
let touched = -Infinity;
let paused = false;

export function showDrive(live) {
  const { playback } = live.parts;
  setVisible("drive", playback);
  if (!playback) return;
  if (changed("drivable", live.drivable, live.user.role)) {
    setVisible("undriven", !live.drivable);
    $("drive").inert = !live.drivable || live.user.role !== "operator";
  }
  const seekable = playback.source === "player" && playback.end !== null;
  if (changed("playback", playback)) {
    if (playback.state !== "seeking") paused = playback.state !== "playing";
    setText("pause", paused ? "Play" : "Pause");
    showSpeed(playback.speed);
    setVisible("simulator-controls", playback.source === "simulator");
    setVisible("seeking", seekable);
    Object.assign(slider, { min: playback.start, max: playback.end });
  }
  if (changed("driven", live.name, live.gridId, playback.scenarios.join())) {
    dash_clientside.set_props("driven", { data: { grid: live.name, model: live.gridId, offer: playback.scenarios } });
  }
  if (!seekable) return;
  if (performance.now() - touched > SETTLE_MS && !slider.matches(":active")) slider.value = playback.target ?? live.t ?? playback.t;
  setText("position", `${clock(Number(slider.value), 1)} of ${clock(playback.end, 1)}`);
}

function showSpeed(speed) {
  const menu = $("speed");
  if (![...menu.options].some(({ value }) => Number(value) === speed)) menu.add(new Option(`${speed}×`, speed));
  menu.value = speed;
}

export function wireDrive() {
  $("seeking").append(slider, element("output", { id: "position" }));
  slider.oninput = () => (touched = performance.now());
  slider.onchange = () => control("seek", `Seek to ${clock(Number(slider.value), 1)} accepted.`, { t: Number(slider.value) });
  $("pause").onclick = () => (paused ? control("resume", "Playing.") : control("pause", "Paused."));
  $("speed").onchange = () => control("speed", `The speed is ${$("speed").value}×.`, { speed: Number($("speed").value) });
}

export const playScenario = (scenario) => control("scenario", `Starting ${scenario}.`, { scenario });

export function placeFault(bus, milliseconds, branch) {
  const clearing = Number(milliseconds) / 1000;
  if (bus === null || bus === undefined) return say("Pick the fault's bus first, from the menu or on the diagram.", "failed");
  if (!(clearing > 0 && clearing <= 10)) return say("Not sent: the clearing time must be above 0 and up to 10,000 ms.", "failed");
  control("fault", `Starting a run with a fault at bus ${bus}.`, { bus, clearing, branch });
}
