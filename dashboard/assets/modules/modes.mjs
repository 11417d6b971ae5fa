// The eigenvalues of T in the complex plane, and the leading modes with their machines.
import { extent } from "./curves.mjs";
import { changed, element, empty, fill, table } from "./dom.mjs";
import { Plot, labels, line, roundRange, titled } from "./plot.mjs";
import { look } from "./theme.mjs";
import { capital, clock, fixed, machineLabel } from "./words.mjs";

const MOST_MODES = 4;
const plot = new Plot("eigenvalues");

export function drawModes(view) {
  const verdict = view.parts.explanation;
  if (!plot.due(verdict, view.grid)) return;
  const eigenvalues = verdict?.explanation.eigenvalues ?? [];
  const limit = 1 / (verdict?.t_op ?? 10);
  const across = roundRange(extent(eigenvalues.map(([real]) => real), [-limit, 2 * limit]), 0.5);
  const up = plot.zoom.yaxis ?? roundRange(extent(eigenvalues.map(([, imaginary]) => 1.2 * imaginary)), 2);
  const points = {
    x: eigenvalues.map(([real]) => real),
    y: eigenvalues.map(([, imaginary]) => imaginary),
    mode: "markers",
    hovertemplate: "%{x:.3f} %{y:+.2f}j<extra></extra>",
    marker: {
      size: (eigenvalues.length > 40 ? 0.4 : 0.6) * look.rem,
      color: look.curves[0],
      symbol: eigenvalues.map(([real]) => (real > limit ? "diamond" : "circle-open")),
    },
  };
  const name = labels({ x: [limit], y: [up[1]], text: ["\u00a01/T<sub>op</sub>"] }, look.ink, "bottom right");
  plot.draw([line({ x: [limit, limit], y: up }, look.ink, 1, { dashes: [6, 4] }), points, name], [4.2, 0.8, 0.5, 2.7], {
    xaxis: { range: across, title: titled("Re λ, 1/s"), nticks: 6, zeroline: true, zerolinecolor: look.faint },
    yaxis: { range: up, title: titled("Im λ, rad/s"), nticks: 6 },
  });
  if (changed("modes", verdict, view.grid)) fill("mode-list", verdict ? describe(view, verdict) : [empty("No spectrum yet.")]);
}

function describe(view, { t, lambda_max: lambda, growing_amplitude: amplitude, explanation }) {
  const row = (kind) => (mode) => [
    mode.relaxation ? "Relaxation" : kind,
    fixed(Math.abs(mode.frequency_hz), 2),
    fixed(mode.growth, 2),
    fixed(mode.amplitude, 3),
    mode.machines.slice(0, 3).map((name) => machineLabel(view, name)).join(", "),
  ];
  const rows = [
    ...explanation.modes.slice(0, MOST_MODES).map(row("Of T")),
    ...explanation.swing_modes.slice(0, MOST_MODES).map(row("Swing")),
  ];
  const summary = `At ${clock(t)}: λmax ${fixed(lambda, 2)}/s, growing amplitude ${fixed(amplitude, 3)} rad.`;
  return [
    element("p", { className: "summary" }, summary),
    ...explanation.advice.slice(0, 2).map((advice) => element("p", { className: "summary" }, capital(advice))),
    table(["Mode", "Hz", "Growth, 1/s", "Size, rad", "Machines"], rows),
  ];
}
