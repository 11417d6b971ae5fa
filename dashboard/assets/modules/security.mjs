// How secure the grid is: the worst contingencies with their remedies, the margin over the shift, and the vital signs.
import { ranking, verdict } from "./contingencies.mjs";
import { extent } from "./curves.mjs";
import { $, changed, element, empty, fill, span } from "./dom.mjs";
import { label, line, symbols } from "./marks.mjs";
import { Plot } from "./plot.mjs";
import { roundRange } from "./scales.mjs";
import { live } from "./stream.mjs";
import { look } from "./theme.mjs";
import { clock, fixed, isEpoch } from "./words.mjs";

const SHORTEST_SPAN = 60;
const plot = new Plot("margin-trend");

export function showSecurity(view) {
  const { screening } = view.parts;
  if (changed("vitals", JSON.stringify(view.vitals))) {
    const item = ([name, value, note]) =>
      element("div", {}, element("dt", {}, name), element("dd", {}, element("b", {}, value), span("", note)));
    fill("vitals", (view.vitals ?? []).map(item));
  }
  showContingencies(screening);
  if (plot.due(screening, Math.floor(view.t))) drawTrend(screening?.trend ?? [], view.t ?? 0);
}

function showContingencies(screening) {
  if (changed("contingencies", screening)) {
    const none = empty("The monitor has not screened this operating point yet.");
    fill("contingency-list", screening ? [verdict(screening), ranking(screening)] : [none]);
  }
}

/** From the `insecure` alarm. */
export function showRemedy() {
  $("tab-contingencies").click();
  // The list may still be that of an earlier screening, or of another grid.
  showContingencies(live.parts.screening);
  const row = document.querySelector("#contingency-list .lost");
  row?.focus();
  row?.click();
}

function drawTrend(trend, now) {
  const first = trend[0]?.[0] ?? now;
  const length = Math.max(now - first, SHORTEST_SPAN);
  const time = plot.zoom.ranges.x ?? [first - 0.03 * length, first + 1.03 * length];
  const points = { x: trend.map(([t]) => t), y: trend.map(([, margin]) => 1000 * margin) };
  const held = { x: points.x.flatMap((t, k) => [t, points.x[k + 1] ?? now]), y: points.y.flatMap((y) => [y, y]) };
  const dot = (k) => ({ shape: "circle", size: trend.length > 30 ? 3 : 6, fill: points.y[k] < 0 ? look.medium : look.curves[0] });
  const marks = [
    line({ x: time, y: [0, 0] }, look.ink, 1, { dashes: [6, 4] }),
    line(held, look.curves[0], 1.8, { name: "margin" }),
    symbols(points, dot, { describe: (k) => `${fixed(points.y[k], 0)} ms at ${clock(points.x[k], 0)}` }),
    label(time[1], 0, "insecure below", look.muted, ["sw"]),
  ];
  const format = (t) => (isEpoch(t) ? clock(t, 0).slice(0, length > 600 ? 5 : 8) : clock(t, 0));
  const range = plot.zoom.ranges.y ?? roundRange(extent(points.y, [-15, 15]), 60);
  plot.draw([3.8, 1, 0.8, 1.8], { range: time, format, room: 3.6 }, [
    { range, format: fixed, title: "Least margin, ms", marks },
  ]);
}
