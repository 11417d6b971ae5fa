// Speeds, voltages and the validity measures over time.
import { extent, observed, samplesIn } from "./curves.mjs";
import { $ } from "./dom.mjs";
import { machinesOnView } from "./machines.mjs";
import { Plot, labels, line, roundRange, timeAxis, timeWindow, titled } from "./plot.mjs";
import { look } from "./theme.mjs";
import { plain } from "./words.mjs";

const [speeds, voltages, o1, o2] = ["speeds", "voltages", "o1", "o2"].map((id) => new Plot(id));

function drawTrend(plot, view, inputs, title, least, makeTraces) {
  if (!plot.due(view.t, $("window").value, ...inputs)) return;
  const time = plot.zoom.xaxis ?? timeWindow(view, 0);
  const traces = makeTraces(samplesIn(view.samples, time), time);
  const [low, high] = roundRange(extent(...traces.map(({ y }) => y)), least);
  const signed = plot === speeds;
  plot.draw(traces, [4.2, 1.2, 0.6, 1.7], {
    xaxis: timeAxis(time, 6),
    yaxis: { range: [signed ? low : Math.max(low, 0), high], title: titled(title), nticks: 6 },
  });
}

export function drawTrends(view) {
  const machines = machinesOnView(view);
  const each = (samples, quantity) =>
    machines.map(({ index, colour, label }) =>
      line(observed(samples, quantity, index), colour, 1.5, { name: plain(label), hoverinfo: "y+name" }),
    );
  drawTrend(speeds, view, [machines], "Speed, Hz off nominal", 0.1, (samples) => each(samples, "speed"));
  drawTrend(voltages, view, [machines], "Voltage, pu", 0.1, (samples) => {
    const lowest = observed(samples, "lowest");
    const name = { x: lowest.x.slice(-1), y: lowest.y.slice(-1), text: ["lowest bus"] };
    return [...each(samples, "voltage"), line(lowest, look.ink, 1, { dashes: [4, 3] }), labels(name, look.ink, "top left")];
  });
}

export function drawValidity(view) {
  for (const [plot, name, meaning] of [[o1, "o1", "O1: drift of |w|, %"], [o2, "o2", "O2: change of T, %"]]) {
    const limit = 100 * view.parts.assessment?.[`${name}_limit`];
    drawTrend(plot, view, [limit], meaning, 1.2 * limit || 1, (samples, time) => {
      const { x, y } = observed(samples, name);
      return [
        line({ x, y: y.map((share) => 100 * share) }, look.curves[0], 1.3, { hoverinfo: "y" }),
        line({ x: time, y: [limit, limit] }, look.ink, 1, { dashes: [6, 4] }),
        line({ x: time, y: [0, 1.15 * limit] }, look.ink, 0),
        labels({ x: [time[0]], y: [limit], text: [`\u00a0limit ${+limit.toPrecision(3)}%`] }, look.ink, "top right"),
      ];
    });
  }
}
