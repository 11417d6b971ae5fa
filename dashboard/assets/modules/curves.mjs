// Reading the packed numbers that the server sends.
const MOST_POINTS = 320;
const BY_MACHINE = ["angle", "speed", "voltage"];
const SCALARS = ["error", "o1", "o2", "lowest", "crossings"];
const unpacked = new WeakMap();

export function unpack(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  return new Float32Array(bytes.buffer);
}

/** One value of a sample: a machine's angle, speed or voltage, or one of the scalars. */
export function valueOf({ row }, quantity, machine) {
  const machines = (row.length - SCALARS.length) / BY_MACHINE.length;
  if (machine !== undefined) return row[BY_MACHINE.indexOf(quantity) * machines + machine];
  return row[BY_MACHINE.length * machines + SCALARS.indexOf(quantity)];
}

/** The samples in a range of time, thinned by their own count so that the curve does not shimmer as it scrolls. */
export function samplesIn(samples, [from, to]) {
  const inside = samples.filter(({ t }) => t >= from - 0.1 && t <= to + 0.1);
  const stride = Math.ceil(inside.length / MOST_POINTS);
  return inside.filter(({ index }, k) => index % stride === 0 || k === inside.length - 1);
}

export function observed(samples, quantity, machine) {
  return { x: samples.map(({ t }) => t), y: samples.map((sample) => valueOf(sample, quantity, machine)) };
}

export function curveOf(forecast, machine) {
  if (!unpacked.has(forecast)) unpacked.set(forecast, unpack(forecast.data));
  return unpacked.get(forecast).subarray(machine * forecast.count, (machine + 1) * forecast.count);
}

/** A forecast's value at `t`, or NaN outside it. */
export function foreseenAt(forecast, machine, t) {
  const curve = curveOf(forecast, machine);
  const place = (t - forecast.t) / forecast.step;
  const share = place - Math.floor(place);
  return curve[Math.floor(place)] * (1 - share) + curve[Math.ceil(place)] * share;
}

/** A forecast within a range of time, starting exactly at its start. */
export function foreseen(forecast, machine, [from, to]) {
  const points = { x: [], y: [] };
  const add = (t, value) => Number.isFinite(value) && points.x.push(t) && points.y.push(value);
  if (!forecast || from >= to) return points;
  add(from, foreseenAt(forecast, machine, from));
  curveOf(forecast, machine).forEach((value, k) => {
    const t = forecast.t + k * forecast.step;
    if (t > from && t < to + forecast.step) add(t, value);
  });
  return points;
}

export function extent(...lists) {
  let [low, high] = [Infinity, -Infinity];
  for (const list of lists) {
    for (const value of list) {
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return [low, high];
}
