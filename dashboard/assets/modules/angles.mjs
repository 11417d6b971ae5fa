// The main plot: predicted against observed rotor angles, with the error and the types below.
import { extent, foreseen, observed, samplesIn, valueOf } from "./curves.mjs";
import { $, changed } from "./dom.mjs";
import { machinesOnView } from "./machines.mjs";
import { area, label, line } from "./marks.mjs";
import { Plot } from "./plot.mjs";
import { roundRange, roundUp, timeAxis, timeWindow } from "./scales.mjs";
import { look } from "./theme.mjs";
import { timelinePane } from "./timeline.mjs";
import { capital, clock, fixed, isGuess, percent } from "./words.mjs";

// A machine that slips poles runs away without bound, and would flatten the swing that led to it.
const WIDEST_DEGREES = 360;
const MOST_EVENT_LABELS = 3;
const MOST_NAMES = 8;
const DASHED = { width: 1, dashes: [6, 5] };
const BESIDE = ["right", "left"];
const plot = new Plot("angles");
const format = (value, digits) => `${fixed(value, digits)}°`;

export function drawAngles(view) {
  const machines = machinesOnView(view);
  const { prediction, forecast, band, assessment, events } = view.parts;
  // A zoom onto the time of another run or grid would show nothing.
  if (changed("zoomed run", view.epoch)) plot.zoom.reset();
  if (!plot.due(view.t, machines, prediction, forecast, band, assessment, events, $("window").value)) return;

  const time = plot.zoom.ranges.x ?? timeWindow(view, 0.4);
  const ahead = [Math.max(view.t ?? time[0], time[0]), time[1]];
  const samples = samplesIn(view.samples, time);
  const curves = (kind, pointsOf, style) =>
    machines.map((machine) => {
      const points = pointsOf(machine.index);
      const name = `${machine.label} ${kind}`;
      const describe = (k) => `${name}: ${format(points.y[k], 1)} at ${clock(points.x[k])}`;
      return line(points, machine.colour, machine.parts ? 2.8 : 2.1, { name, describe, ...style });
    });
  // In ink and on top, so that a good prediction shows on the curve that it foresaw. It fades where it is yet to be tested.
  const predicted = [
    ...curves("predicted", (index) => foreseen(prediction, index, [time[0], Math.min(ahead[0], time[1])]), {
      ...DASHED,
      colour: look.ink,
    }),
    ...curves("predicted", (index) => foreseen(prediction, index, ahead), { ...DASHED, colour: look.faint }),
  ];
  const newest = curves("forecast", (index) => foreseen(forecast, index, ahead), { dashes: [1.2, 4] });
  const seen = curves("observed", (index) => observed(samples, "angle", index));
  const range = plot.zoom.ranges.y ?? angleRange(seen, [...predicted, ...newest]);
  const [lines, captions] = moments(view, time, range);
  const marks = [...spread(band, machines, ahead), ...lines, ...seen, ...predicted, ...newest, ...captions];
  const tall = plot.size.height > 22 * look.rem;
  plot.draw([4.4, 0.6, 0.6, 1.8], timeAxis(time), [
    {
      range,
      format,
      title: tall ? "Angle from the centre of inertia" : "Angle",
      share: [0, tall ? 0.76 : 0.87],
      marks: [...marks, ...names(machines, seen, time, range)],
    },
    ...(tall ? [errorPane(observed(samples, "error"))] : []),
    { ...timelinePane(view, time, plot.size.width), share: [tall ? 0.945 : 0.91, 1] },
  ]);
}

function angleRange(seen, foreseen) {
  const [low, high] = extent(...[...seen, ...foreseen].map(({ y }) => y));
  const limit = seen.some(({ y }) => Math.abs(y[0]) > WIDEST_DEGREES) ? Infinity : WIDEST_DEGREES;
  const [from, to] = [Math.max(low, -limit), Math.min(high, limit)];
  // The room above and below is for labels.
  return roundRange([from - 0.07 * (to - from), to + 0.12 * (to - from)], 30);
}

function errorPane({ x, y }) {
  const filled = { x: [x[0], ...x, x.at(-1)], y: [0, ...y.map((error) => error || 0), 0] };
  const range = [0, roundUp(Math.max(extent(y)[1], 1))];
  return {
    range,
    format,
    title: "Error",
    share: [0.81, 0.915],
    marks: [area(filled, `${look.muted}30`), line({ x, y }, look.muted, 1)],
  };
}

function spread(band, machines, ahead) {
  return (band ? machines : []).map(({ index, colour }) => {
    const [low, high] = [foreseen(band.low, index, ahead), foreseen(band.high, index, ahead)];
    return {
      ...area({ x: [...low.x, ...high.x.reverse()], y: [...low.y, ...high.y.reverse()] }, `${colour}2c`),
      name: "band",
    };
  });
}

/** Upright lines for the events, now and the foreseen loss, and a tick for each crossing of the validity boundary. */
function moments({ t: now, samples, parts: { events = [], foreseen: operations = [], assessment } }, [from, to], [low, high]) {
  const inside = (t) => Number.isFinite(t) && t >= from && t <= to;
  const upright = (times, top = high) => ({
    x: times.flatMap((t) => [t, t, t]),
    y: times.flatMap(() => [low, top, NaN]),
  });
  const level = (share) => low + share * (high - low);
  const applied = events.filter(({ t, origin }) => inside(t) && origin !== "withdrawn" && origin !== "detected");
  const coming = operations.filter(({ t }) => inside(t));
  const crossings = samples.filter((sample) => inside(sample.t) && valueOf(sample, "crossings") > 0);
  const loss = [assessment?.loss_of_sync_t].filter(inside);
  const [lossColour, lossWords] = assessment?.faulted
    ? [look.muted, "loss if it stayed on"]
    : [look.critical, "loss of synchronism"];
  const lines = [
    line(
      upright(
        crossings.map(({ t }) => t),
        level(0.018),
      ),
      look.muted,
      1,
      { name: "crossings" },
    ),
    line(upright(applied.map(({ t }) => t)), look.muted, 1, { dashes: [3, 3], name: "events" }),
    line(upright(coming.map(({ t }) => t)), look.muted, 1, { dashes: [1.2, 4], name: "foreseen" }),
    line(upright([now].filter(inside)), look.ink, 1, { name: "now" }),
    line(upright(loss), lossColour, 2, { dashes: [8, 3], name: "loss" }),
  ];
  const captions = [
    ...applied
      .slice(-MOST_EVENT_LABELS)
      .map((event, k) => label(event.t, level(0.97 - 0.062 * k), eventLabel(event), look.ink, BESIDE)),
    ...coming.slice(0, 1).map((one) => label(one.t, level(0.13), `Foreseen: ${eventLabel(one)}`, look.muted, BESIDE)),
    label(now ?? NaN, level(0.055), "now", look.ink, ["left", "right"], { bold: true }),
    ...loss.map((t) => label(t, level(0.055), lossWords, lossColour, BESIDE, { bold: true })),
  ];
  return [lines, captions];
}

function eventLabel({ description, origin, confidence }) {
  const text = capital(description.length > 60 ? `${description.slice(0, 59)}…` : description);
  return isGuess(origin, confidence) ? `${text} (${origin}, ${percent(confidence)})` : text;
}

/** Each curve's name at its newest point on the plot, the highest first, so that close ones stack in their order. */
function names(machines, seen, [from, to], [low, high]) {
  const ends = machines.map((machine, k) => {
    const { x, y } = seen[k];
    const last = y.findLastIndex((angle, k) => angle > low && angle < high && x[k] <= to);
    return { ...machine, t: x[last], angle: y[last] };
  });
  const style = (parts) => ({ bold: true, clear: 3, optional: !parts, slides: machines.length <= MOST_NAMES });
  return ends
    .filter(({ t }) => t !== undefined)
    .sort((a, b) => b.angle - a.angle)
    .map(({ t, angle, label: name, colour, parts }) =>
      label(t, angle, name, colour, [t > to - 0.08 * (to - from) ? "nw" : "ne"], style(parts)),
    );
}
