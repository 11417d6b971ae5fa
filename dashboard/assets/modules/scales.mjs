// Ranges and ticks for axes.
import { $ } from "./dom.mjs";
import { clock, isEpoch } from "./words.mjs";

/** The smallest of 1, 2 and 5 times a power of ten that is at least `value`. */
export function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= value);
}

/** A range round the values, at least `least` long, in round steps so that the axis seldom moves. */
export function roundRange([low, high], least) {
  if (!(low <= high)) [low, high] = [0, 0];
  const pad = Math.max((least - (high - low)) / 2, 0.04 * (high - low));
  const step = roundUp((high - low + 2 * pad) / 16);
  return [Math.floor((low - pad) / step) * step, Math.ceil((high + pad) / step) * step];
}

/** Up to about `most` round values in a range, each with the decimals that it needs. */
export function ticksOf([low, high], most) {
  const step = roundUp((high - low) / most);
  const digits = Math.min(Math.max(-Math.floor(Math.log10(step)), 0), 6);
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, k) => [(first + k) * step, digits]);
}

/** `room` is how many rem a tick's label needs. */
export const timeAxis = (range) => ({ range, format: clock, room: isEpoch(range[0]) ? 6.5 : 3.6 });

/** The time on view: the recent past, then a share `ahead` of it for the forecast. */
export function timeWindow(view, ahead) {
  const seconds = Number($("window").value);
  const from = Math.max((view.samples[0] ?? view.measures[0])?.t ?? 0, (view.t ?? 0) - seconds * (1 - ahead));
  return [from, from + seconds];
}
