// What the PMUs give by themselves, over time. With no grid model this is the main plot, and has their angles too.
import { extent } from "./curves.mjs";
import { $, changed, setText } from "./dom.mjs";
import { label, line } from "./marks.mjs";
import { Plot } from "./plot.mjs";
import { roundRange, timeAxis, timeWindow } from "./scales.mjs";
import { look } from "./theme.mjs";
import { capital, clock, fixed } from "./words.mjs";

const [FREQUENCY, RATE, LOWEST_HZ, HIGHEST_HZ, LOWEST_PU, HIGHEST_PU, FIRST_ANGLE] = [0, 1, 2, 3, 4, 5, 6];
const MOST_ANGLES = 6;
const MOST_EVENT_LABELS = 3;
const PANE_GAP = 0.05;
const [main, small] = [new Plot("measured"), new Plot("measured-trend")];

let plotted = [];

export function drawMeasured(view) {
  const unmodelled = view.grid?.machines.length === 0;
  if (view.grid && changed("unmodelled", unmodelled) && unmodelled !== $("page").hasAttribute("data-unmodelled")) {
    $("page").toggleAttribute("data-unmodelled", unmodelled);
    setText("angles-title", unmodelled ? "Frequency, voltage and angles" : "Rotor angles");
    $(unmodelled ? "tab-readings" : "tab-contingencies").click();
    $("window").value = unmodelled ? "60" : "8";
  }
  const plot = unmodelled ? main : small;
  if (changed("zoomed measurements", view.epoch)) plot.zoom.reset();
  if (!plot.due(view.measures.at(-1), view.grid, view.parts.events, $("window").value)) return;
  const time = plot.zoom.ranges.x ?? timeWindow(view, 0);
  // None is left out, since a fault may show in a single one.
  const samples = view.measures.filter(({ t }) => t >= time[0] - 0.1 && t <= time[1] + 0.1);
  const curve = (column, name, digits, colour, width = 1.8) => {
    const points = { x: samples.map(({ t }) => t), y: samples.map(({ row }) => row[column]) };
    const describe = (k) => `${name}: ${fixed(points.y[k], digits)} at ${clock(points.x[k])}`;
    return line(points, colour, width, { name, describe, digits });
  };
  if (changed("widest angles", view.grid, Math.floor(view.t / 10)) || !plotted.length) plotted = widest(samples);
  const angles = plotted.map((k, n) => curve(FIRST_ANGLE + k, view.grid?.buses[k]?.label, 1, look.curves[n]));
  const extremes = [curve(LOWEST_HZ, "Lowest frequency", 3, look.faint, 1), curve(HIGHEST_HZ, "Highest frequency", 3, look.faint, 1)];
  const panes = [
    pane("Hz", 0.04, [curve(FREQUENCY, "Frequency", 3, look.curves[0])], extremes),
    unmodelled && pane("Hz/s", 0.1, [curve(RATE, "Rate of change", 3, look.curves[1])]),
    pane("pu", 0.05, [curve(HIGHEST_PU, "Highest voltage", 3, look.curves[4]), curve(LOWEST_PU, "Lowest voltage", 3, look.curves[2])]),
    angles.length > 1 && pane("Angle, °", 2, angles),
  ].filter(Boolean);
  const height = (1 + PANE_GAP) / panes.length;
  const placed = panes.map((one, k) => ({
    ...one,
    share: [k * height, (k + 1) * height - PANE_GAP],
    marks: [...one.marks, ...eventMarks(view, time, one.range, unmodelled && !k)],
  }));
  plot.draw([5, 1, 0.6, 1.8], timeAxis(time), placed);
}

function pane(title, least, curves, unnamed = []) {
  const nameOf = ({ x, y, name, digits, colour }) =>
    label(x.at(-1), y.at(-1), `${name} ${fixed(y.at(-1), digits)}`, colour, ["right", "nw", "sw"], { optional: true });
  const range = roundRange(extent(...[...curves, ...unnamed].map(({ y }) => y)), least);
  return { title, format: fixed, room: 1.1, range, marks: [...unnamed, ...curves, ...curves.map(nameOf)] };
}

function eventMarks({ parts: { events = [] } }, [from, to], [low, high], captioned) {
  const shown = events.filter(({ t, origin }) => origin === "detected" && t >= from && t <= to);
  const uprights = { x: shown.flatMap(({ t }) => [t, t, t]), y: shown.flatMap(() => [low, high, NaN]) };
  const caption = ({ t, description }) => label(t, high, capital(description).slice(0, 70), look.ink, ["se", "sw"]);
  return [
    line(uprights, look.muted, 1, { dashes: [3, 3], name: "detected" }),
    ...(captioned ? shown.slice(-MOST_EVENT_LABELS).map(caption) : []),
  ];
}

/** The places of the buses whose angles have moved most. */
function widest(samples) {
  const count = (samples.at(-1)?.row.length ?? FIRST_ANGLE) - FIRST_ANGLE;
  const spans = Array.from({ length: count }, (_, k) => {
    const [low, high] = extent(samples.map(({ row }) => row[FIRST_ANGLE + k]));
    return { k, span: high - low };
  });
  const heard = spans.filter(({ span }) => span >= 0).sort((a, b) => b.span - a.span);
  return heard.slice(0, MOST_ANGLES).map(({ k }) => k).sort((a, b) => a - b);
}
