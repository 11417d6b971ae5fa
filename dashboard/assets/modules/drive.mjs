// Pause, speed and seek. The scenario and fault controls are Dash's own, and are told here what is on offer.
import { $, changed, element, setText, setVisible } from "./dom.mjs";
import { control, say } from "./orders.mjs";
import { clock } from "./words.mjs";

// After a seek the slider stays where it was put, while the stream gets there.
const SETTLE_MS = 800;
const slider = element("input", { id: "seek", type: "range", step: "any", ariaLabel: "Seek" });
let touched = -Infinity;
let paused = false;
let refusal;

export function showDrive(live) {
  const { playback } = live.parts;
  setVisible("drive", playback);
  if (!playback) return;
  const seekable = playback.source === "player" && playback.end !== null;
  if (changed("playback", playback)) {
    paused = playback.state !== "playing";
    setText("pause", paused ? "Play" : "Pause");
    showSpeed(playback.speed);
    setVisible("simulator-controls", playback.source === "simulator");
    setVisible("seeking", seekable);
    Object.assign(slider, { min: playback.start, max: playback.end });
  }
  // A refusal that was there before this page opened answered somebody else.
  if (refusal !== undefined && playback.refusal && playback.refusal !== refusal) say(`Refused: ${playback.refusal}`);
  refusal = playback.refusal;
  if (changed("driven", live.name, live.gridId, playback.scenarios.join())) {
    dash_clientside.set_props("driven", { data: { grid: live.name, model: live.gridId, offer: playback.scenarios } });
  }
  if (!seekable) return;
  if (performance.now() - touched > SETTLE_MS && !slider.matches(":active")) slider.value = live.t ?? playback.t;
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
  slider.onchange = () => control("seek", { t: Number(slider.value) });
  $("pause").onclick = () => control(paused ? "resume" : "pause");
  $("speed").onchange = () => control("speed", { speed: Number($("speed").value) });
}
