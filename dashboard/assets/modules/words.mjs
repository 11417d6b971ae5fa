// Numbers, times and names as the operator reads them.
const EPOCH_FROM = 1e8;

export const isEpoch = (t) => t > EPOCH_FROM;
export const fixed = (value, digits) =>
  Number.isFinite(value)
    ? value
        .toFixed(digits)
        .replace(/^-(0\.?0*)$/, "$1")
        .replace("-", "−")
    : "—";
export const percent = (share) => `${Math.round(100 * share)}%`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
/** Whether an applied event rests on the phasors alone. A correction by an announcement is certain. */
export const isGuess = (origin, confidence) => origin === "inferred" || (origin === "corrected" && confidence < 1);

/** Stream time: seconds, or the time of day in UTC where the stream counts from 1970. */
export function clock(t, digits = 2) {
  if (!isEpoch(t)) return `${fixed(t, digits)} s`;
  return new Date(Math.round(t * 1000)).toISOString().slice(11, digits ? 20 + Math.min(digits, 3) : 19);
}

/** Seconds from 1970. */
export const date = (seconds) => `${new Date(1000 * seconds).toISOString().slice(0, 19).replace("T", " ")} UTC`;

/** As `clock`, with the day where that is not the day of `now`. */
export function dayAndClock(t, now) {
  const day = (seconds) => date(seconds).slice(0, 10);
  return isEpoch(t) && !(isEpoch(now) && day(now) === day(t)) ? `${day(t)} ${clock(t)}` : clock(t);
}

export function machineLabel(view, name) {
  return view.grid?.machines.find((machine) => machine.name === name)?.label ?? name;
}
