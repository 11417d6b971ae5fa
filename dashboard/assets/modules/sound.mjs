// The optional sound: more beeps, and higher, for a higher priority, repeated until the alarm is acknowledged.
import { allAlarms } from "./alarms.mjs";
import { $, pressed, setPressed, setText } from "./dom.mjs";

const TUNES = [
  { priority: "critical", hertz: 988, beeps: 4, everyMs: 2000 },
  { priority: "high", hertz: 784, beeps: 3, everyMs: 4000 },
  { priority: "medium", hertz: 587, beeps: 2, everyMs: 8000 },
  { priority: "low", hertz: 440, beeps: 1, everyMs: 30000 },
];
let audio = null;
let known = new Set();
let last = { tune: null, at: 0 };

function play({ hertz, beeps }) {
  for (let k = 0; k < beeps; k++) {
    const start = audio.currentTime + 0.18 * k;
    const tone = new OscillatorNode(audio, { frequency: hertz });
    const volume = new GainNode(audio);
    volume.gain.setValueAtTime(0.25, start).exponentialRampToValueAtTime(0.01, start + 0.14);
    tone.connect(volume).connect(audio.destination);
    tone.start(start);
    tone.stop(start + 0.15);
  }
}

/** For every grid. An alarm that has returned sounds once if it never did, and a critical one until it is acknowledged. */
export function soundAlarms(live) {
  const seeking = live.health?.held === "seeking";
  const alarms = allAlarms(live).filter(({ grid }) => !(seeking && grid === live.name));
  const key = ({ grid, id, raised_t: raised }) => `${grid} ${id} ${raised}`;
  const sounding = alarms.filter(
    (alarm) =>
      alarm.state === "unacknowledged" ||
      (alarm.state === "returned" && (alarm.priority === "critical" || !known.has(key(alarm)))),
  );
  known = new Set(alarms.map(key));
  if (!pressed("sound")) return;
  const tune = TUNES.find(({ priority }) => sounding.some((alarm) => alarm.priority === priority));
  if (tune === last.tune && !(performance.now() - last.at > tune?.everyMs)) return;
  last = { tune, at: performance.now() };
  if (tune) play(tune);
}

// Browsers allow sound only after a click, so the choice cannot be remembered across a reload.
export function wireSound() {
  $("sound").onclick = () => {
    setPressed("sound", !pressed("sound"));
    setText("sound", pressed("sound") ? "Sound on" : "Sound off");
    audio ??= new AudioContext();
    if (pressed("sound")) play(TUNES.at(-1));
  };
}
