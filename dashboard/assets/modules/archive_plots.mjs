// The archive's plots: one for each quantity, all over the same dates, with the events and alarms marked.
import { unpack } from "./curves.mjs";
import { $, element, setVisible } from "./dom.mjs";
import { area, line, symbols } from "./marks.mjs";
import { Plot } from "./plot.mjs";
import { roundRange, ticksOf } from "./scales.mjs";
import { look } from "./theme.mjs";
import { clock, date, fixed } from "./words.mjs";

// Each quantity's title, and the least range of its axis.
const QUANTITIES = {
  voltage: ["Voltage", 0.01],
  frequency: ["Frequency", 0.02],
  active: ["Flow", 1],
  reactive: ["Reactive flow", 1],
  angle: ["Angle", 0.5],
  margin: ["Margin", 10],
};
const [MINUTE, HOUR, DAY] = [60, 3600, 86_400];
const TICK_STEPS = [10, 30, MINUTE, 2 * MINUTE, 5 * MINUTE, 10 * MINUTE, 30 * MINUTE, HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY];
const FEW_POINTS = 150;

const plots = Object.fromEntries(Object.keys(QUANTITIES).map((quantity) => [quantity, new Plot(`archive-${quantity}`)]));

export const plotHosts = () =>
  Object.entries(QUANTITIES).map(([quantity, [title]]) =>
    element("div", { id: `archive-${quantity}`, className: "plot", role: "img", ariaLabel: title, hidden: true }),
  );

export const colourOf = (chosen, channel) =>
  chosen.includes(channel) ? look.curves[chosen.indexOf(channel) % look.curves.length] : look.ink;

/** The dates to which the operator has zoomed any of the plots, once. */
export function takeZoom() {
  const range = Object.values(plots).find(({ zoom }) => zoom.ranges.x)?.zoom.ranges.x;
  for (const { zoom } of range ? Object.values(plots) : []) zoom.reset();
  return range;
}

/** `range` may run ahead of `trend`, while the answer for a new zoom is on its way. */
export function drawArchive(trend, range, chosen) {
  for (const [quantity, plot] of Object.entries(plots)) {
    const all = trend?.series.filter((series) => series.quantity === quantity) ?? [];
    setVisible(plot.id, all.length > 0);
    if (!all.length || !plot.due(trend, range, chosen)) continue;
    const curves = all.map((series) => ({ ...series, ...pointsOf(trend, series), colour: colourOf(chosen, series.channel) }));
    const [title, least] = QUANTITIES[quantity];
    const { unit } = all[0];
    const ends = curves.flatMap(({ low, high }) => [extreme(low, Math.min), extreme(high, Math.max)]).filter(Number.isFinite);
    const up = plot.zoom.ranges.y ?? roundRange([Math.min(...ends), Math.max(...ends)], least);
    const marks = [
      ...(trend.step ? curves.flatMap(envelopeOf) : []),
      ...curves.flatMap((curve) => curveOf(curve, trend.step)),
      ...eventsOf(trend.marks ?? [], up),
    ];
    plot.draw([4.8, 1, 0.5, 1.7], dateAxis(range), [{ title: ["°", "ms"].includes(unit) ? `${title}, ${unit}` : unit, range: up, format: fixed, marks }]);
    $(plot.id).drawn.range = range;
  }
}

const extreme = (values, pick) => values.reduce((found, value) => (Number.isFinite(value) ? pick(found, value) : found), pick());

function pointsOf({ start }, { data }) {
  const values = unpack(data);
  const column = (first) => Array.from({ length: values.length / 4 }, (_, k) => values[4 * k + first]);
  return { x: column(0).map((seconds) => start + seconds), low: column(1), y: column(2), high: column(3) };
}

/** The lowest and highest values as lines too, since a dip of one frame is too thin to show as an area. */
function envelopeOf({ x, low, high, colour }) {
  const marks = [low, high].map((y) => line({ x, y }, `${colour}99`, 1));
  for (let first = 0, k = 0; k <= x.length; k++) {
    if (Number.isFinite(low[k])) continue;
    const [along, upper, lower] = [x, high, low].map((values) => values.slice(first, k));
    marks.push(area({ x: [...along, ...along.toReversed()], y: [...upper, ...lower.toReversed()] }, `${colour}33`));
    first = k + 1;
  }
  return marks;
}

function curveOf({ x, y, low, high, name, unit, colour }, step) {
  const value = (number) => fixed(number, unit === "Hz" || unit === "pu" ? 3 : 1);
  const spread = (k) => (step ? ` (${value(low[k])} to ${value(high[k])})` : "");
  const describe = (k) => `${name}: ${value(y[k])} ${unit}${spread(k)} at ${date(x[k]).slice(0, 11)}${clock(x[k], 3)}`;
  // A point between two gaps has no line to show it.
  const dotted = (k) => Number.isFinite(y[k]) && (x.length < FEW_POINTS || !(Number.isFinite(y[k - 1]) || Number.isFinite(y[k + 1])));
  const dots = { x: x.filter((_, k) => dotted(k)), y: y.filter((_, k) => dotted(k)) };
  return [
    line({ x, y }, colour, 1.4, { name, describe, low, high }),
    symbols(dots, () => ({ shape: "circle", size: 3.5, fill: colour })),
  ];
}

function eventsOf(marks, [bottom, top]) {
  const colour = ({ priority }) => look[priority] ?? look.muted;
  const tops = { x: marks.map((mark) => mark.date), y: marks.map(() => top - 0.05 * (top - bottom)) };
  return [
    ...marks.map((mark) => line({ x: [mark.date, mark.date], y: [bottom, top] }, colour(mark), 1, { dashes: [3, 3] })),
    symbols(tops, (k) => ({ shape: marks[k].priority ? "down" : "diamond", size: 7, fill: colour(marks[k]) }), {
      name: "events",
      describe: (k) => `${clock(marks[k].date)}: ${marks[k].text}`,
    }),
  ];
}

/** Ticks fall on whole minutes, hours and days. */
function dateAxis(range) {
  const long = range[1] - range[0] > 6 * HOUR;
  const format = (t, digits) => (long ? date(t).slice(5, 16) : clock(t, digits));
  function ticks([low, high], most) {
    const least = (high - low) / most;
    if (least <= 5) return ticksOf([low, high], most);
    const step = TICK_STEPS.find((each) => each >= least) ?? DAY * Math.ceil(least / DAY);
    const first = Math.ceil(low / step);
    return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => [(first + k) * step, 0]);
  }
  return { range, format, ticks, room: 7 };
}
