// Speeds, voltages and the validity measures over time.
import { extent, observed, samplesIn } from "./curves.mjs";
import { $, changed } from "./dom.mjs";
import { machinesOnView } from "./machines.mjs";
import { label, line } from "./marks.mjs";
import { Plot } from "./plot.mjs";
import { roundRange, timeAxis, timeWindow } from "./scales.mjs";
import { look } from "./theme.mjs";
import { clock, fixed } from "./words.mjs";

const [speeds, voltages, o1, o2] = ["speeds", "voltages", "o1", "o2"].map((id) => new Plot(id));

/** `compose` is given the samples and the time on view, and returns the pane. */
function drawTrend(plot, view, input, compose) {
  if (changed(`zoomed run of ${plot.id}`, view.epoch)) plot.zoom.reset();
  if (!plot.due(view.t, $("window").value, input)) return;
  const time = plot.zoom.ranges.x ?? timeWindow(view, 0);
  const pane = compose(samplesIn(view.samples, time), time);
  plot.draw([4.4, 1, 0.8, 1.8], timeAxis(time), [{ ...pane, format: fixed, range: plot.zoom.ranges.y ?? pane.range }]);
}

function curve(points, name, colour, more) {
  return line(points, colour, 1.5, {
    name,
    describe: (k) => `${name}: ${fixed(points.y[k], 3)} at ${clock(points.x[k])}`,
    ...more,
  });
}

const rangeOf = (curves) => roundRange(extent(...curves.map(({ y }) => y)), 0.1);
const nameOf = ({ x, y, name, colour }) =>
  label(x.at(-1), y.at(-1), name, colour, ["right", "nw", "sw"], { optional: true });

export function drawTrends(view) {
  const machines = machinesOnView(view);
  const each = (samples, quantity) =>
    machines.map((m) => curve(observed(samples, quantity, m.index), m.label, m.colour));
  const pane = (title, curves) => ({ title, range: rangeOf(curves), marks: [...curves, ...curves.map(nameOf)] });
  drawTrend(speeds, view, machines, (samples) => pane("Speed, Hz off nominal", each(samples, "speed")));
  drawTrend(voltages, view, machines, (samples) => {
    const lowest = curve(observed(samples, "lowest"), "lowest bus", look.ink, { width: 1, dashes: [4, 3] });
    return pane("Voltage, pu", [lowest, ...each(samples, "voltage")]);
  });
}

export function drawValidity(view) {
  for (const [plot, title] of [
    [o1, "O1: drift of |w|, %"],
    [o2, "O2: change of T, %"],
  ]) {
    const limit = 100 * view.parts.assessment?.[`${plot.id}_limit`];
    drawTrend(plot, view, limit, (samples, time) => {
      const { x, y } = observed(samples, plot.id);
      const measure = curve({ x, y: y.map((share) => 100 * share) }, plot.id.toUpperCase(), look.curves[0], {
        width: 1,
      });
      const marks = [
        measure,
        line({ x: time, y: [limit, limit] }, look.ink, 1, { dashes: [6, 4], name: "limit" }),
        label(time[0], limit, `limit ${+limit.toPrecision(3)}%`, look.ink, ["ne", "se"]),
      ];
      return { title, range: [0, roundRange(extent(measure.y, [0, 1.2 * limit]), 0.1)[1]], marks };
    });
  }
}
