// The main plot: predicted against observed rotor angles, with the error below.
import { extent, foreseen, observed, samplesIn, valueOf } from "./curves.mjs";
import { $, changed } from "./dom.mjs";
import { machinesOnView } from "./machines.mjs";
import { Plot, labels, line, roundRange, roundUp, timeAxis, timeWindow, titled } from "./plot.mjs";
import { look } from "./theme.mjs";
import { capital, percent, plain } from "./words.mjs";

// A machine that slips poles runs away without bound, and would flatten the swing that led to it.
const WIDEST_DEGREES = 360;
const ANGLES_SHARE = 0.79;
const MOST_EVENT_LABELS = 3;
const plot = new Plot("angles");

export const anglesWindow = (view) => plot.zoom.xaxis ?? timeWindow(view, 0.4);

export function drawAngles(view) {
  const machines = machinesOnView(view);
  const { prediction, forecast, band, assessment, events } = view.parts;
  // A zoom onto another run's or grid's time would show nothing.
  if (changed("zoomed run", view.epoch)) plot.zoomTo(null);
  if (!plot.due(view.t, machines, prediction, forecast, band, assessment, events, $("window").value)) return;

  const time = anglesWindow(view);
  const ahead = [Math.max(view.t ?? time[0], time[0]), time[1]];
  const samples = samplesIn(view.samples, time);
  const curves = machines.flatMap(({ index, colour, parts, label }) => [
    line(foreseen(prediction, index, time), colour, 1.3, { dashes: [6, 4], name: `${label} predicted` }),
    line(foreseen(forecast, index, ahead), colour, 2, { dashes: [1.5, 3], name: `${label} forecast` }),
    line(observed(samples, "angle", index), colour, parts ? 2.8 : 1.9, { name: `${label} observed` }),
  ]).map((trace) => ({ ...trace, name: plain(trace.name), hovertemplate: "%{y:.1f}°", hoverinfo: "all" }));
  const degrees = plot.zoom.yaxis ?? angleRange(curves);
  const error = observed(samples, "error");
  const mostError = roundUp(Math.max(extent(error.y)[1], 1));
  const traces = [
    spread(band, machines, ahead),
    ...curves,
    ...marks(view, time, degrees),
    names(view, machines, time, degrees),
    line(error, look.muted, 1.3, { yaxis: "y2", fill: "tozeroy", fillcolor: `${look.muted}30` }),
  ];
  plot.draw(traces.filter(({ x }) => x.length), [4.2, 0.6, 0.4, 1.6], {
    xaxis: { ...timeAxis(time, 12), anchor: error.x.length ? "y2" : "y" },
    yaxis: { range: degrees, domain: [1 - ANGLES_SHARE, 1], title: titled("Angle from the centre"), ticksuffix: "°" },
    yaxis2: {
      range: [0, mostError],
      domain: [0, 0.13],
      title: titled("Error"),
      tickvals: [0, mostError],
      ticksuffix: "°",
      fixedrange: true,
    },
  });
}

function angleRange(curves) {
  const [low, high] = extent(...curves.map(({ y }) => y));
  const allStartInside = curves.every(({ y }, k) => k % 3 !== 2 || !(Math.abs(y[0]) > WIDEST_DEGREES));
  const limit = allStartInside ? WIDEST_DEGREES : Infinity;
  const [from, to] = [Math.max(low, -limit), Math.min(high, limit)];
  // The room above is for the events' labels.
  return roundRange([from, to + 0.12 * (to - from)], 20);
}

function spread(band, machines, ahead) {
  const outline = { x: [], y: [] };
  for (const { index } of band ? machines : []) {
    const [low, high] = [foreseen(band.low, index, ahead), foreseen(band.high, index, ahead)];
    outline.x.push(...low.x, ...high.x.reverse(), null);
    outline.y.push(...low.y, ...high.y.reverse(), null);
  }
  return line(outline, look.muted, 0, { fill: "toself", fillcolor: `${look.muted}38` });
}

/** Upright lines for now, the events and the foreseen loss, and a tick for each crossing of the validity boundary. */
function marks(view, [from, to], [low, high]) {
  const inside = (t) => Number.isFinite(t) && t >= from && t <= to;
  const upright = (times) => ({ x: times.flatMap((t) => [t, t, null]), y: times.flatMap(() => [low, high, null]) });
  const row = textHeight([low, high]);
  const events = (view.parts.events ?? []).filter(({ t, origin }) => inside(t) && origin !== "withdrawn");
  const now = [view.t].filter(inside);
  const loss = [view.parts.assessment?.loss_of_sync_t].filter(inside);
  const lossColour = view.parts.assessment?.faulted ? look.high : look.critical;

  const captions = [
    ...events.slice(-MOST_EVENT_LABELS).map((event, k) => [event.t, high - (k + 0.6) * row, eventLabel(event), look.ink]),
    ...now.map((t) => [t, low + 0.7 * row, "now", look.ink]),
    ...loss.map((t) => [t, low + 1.8 * row, "<b>loss of synchronism</b>", lossColour]),
  ];
  const sides = captions.map(([t]) => (t > from + 0.7 * (to - from) ? "middle left" : "middle right"));
  const column = (k) => captions.map((caption) => caption[k]);

  const crossings = view.samples.filter((sample) => inside(sample.t) && valueOf(sample, "crossings") > 0);
  const rug = { x: crossings.flatMap(({ t }) => [t, t, null]), y: crossings.flatMap(() => [low, low + 0.4 * row, null]) };
  return [
    line(rug, look.muted, 1, { name: "validity crossings" }),
    line(upright(events.map(({ t }) => t)), look.muted, 1, { dashes: [3, 3], name: "events" }),
    line(upright(now), look.ink, 1.2, { name: "now" }),
    line(upright(loss), lossColour, 2, { dashes: [8, 3], name: "loss" }),
    labels({ x: column(0), y: column(1), text: column(2).map((text) => `\u00a0${text}\u00a0`) }, column(3), sides),
  ];
}

function eventLabel({ description, origin, confidence }) {
  const text = capital(description.length > 60 ? `${description.slice(0, 59)}…` : description);
  return plain(origin === "inferred" ? `${text} (inferred, ${percent(confidence)})` : text);
}

/** Each curve's name at its newest point, moved apart where they would overlap. */
function names(view, machines, [from, to], [low, high]) {
  const last = view.samples.findLast(({ t }) => t >= from && t <= to);
  const row = textHeight([low, high]);
  const placed = (last ? machines : [])
    .map((machine) => ({ ...machine, y: valueOf(last, "angle", machine.index) }))
    .filter(({ y }) => Number.isFinite(y))
    .sort((a, b) => a.y - b.y);
  placed.forEach((name, k) => (name.y = Math.max(name.y + 0.5 * row, (placed[k - 1]?.y ?? low) + row)));
  placed.reverse().forEach((name, k) => (name.y = Math.min(name.y, (placed[k - 1]?.y ?? high) - row)));
  const text = placed.map(({ label }) => `\u00a0<b>${plain(label)}</b>\u00a0`);
  const points = { x: placed.map(() => last.t), y: placed.map(({ y }) => y), text };
  return labels(points, placed.map(({ colour }) => colour), last?.t > to - 0.05 * (to - from) ? "middle left" : "middle right");
}

function textHeight([low, high]) {
  return ((high - low) * 1.1 * look.rem) / (ANGLES_SHARE * (plot.size.height - 2 * look.rem));
}
