// What all plots share: their look, drawing only on a change, and the operator's zoom.
import { $, changed, setVisible } from "./dom.mjs";
import { look } from "./theme.mjs";
import { clock, isEpoch } from "./words.mjs";

const CONFIG = { displayModeBar: false, doubleClick: false, showTips: false, showAxisRangeEntryBoxes: false };
// By key: the axis, then how far to move its two ends, in shares of its length.
const MOVES = {
  "+": [["xaxis", 0.15, -0.15], ["yaxis", 0.15, -0.15]],
  "-": [["xaxis", -0.2, 0.2], ["yaxis", -0.2, 0.2]],
  ArrowLeft: [["xaxis", -0.2, -0.2]],
  ArrowRight: [["xaxis", 0.2, 0.2]],
  ArrowUp: [["yaxis", 0.2, 0.2]],
  ArrowDown: [["yaxis", -0.2, -0.2]],
};
const plots = [];

export function resetZoom() {
  for (const plot of plots) plot.zoomTo(null);
}

export class Plot {
  // Plotly's `uirevision` gives up a zoom as soon as the axis scrolls, so it is kept here.
  zoom = {};
  size = { width: 0, height: 0 };

  constructor(id, onClick) {
    Object.assign(this, { id, onClick });
    plots.push(this);
  }

  /** Whether it is on screen, not under the operator's hand, and `inputs` or its look have changed. */
  due(...inputs) {
    if (!this.observer) {
      this.observer = new ResizeObserver(([{ contentRect }]) => (this.size = contentRect));
      this.observer.observe($(this.id));
    }
    const { width, height } = this.size;
    if (!width || !height || this.dragging) return false;
    return changed(`plot ${this.id}`, width, height, look.revision, this.zoom, ...inputs);
  }

  /** `margin` is left, right, top and bottom, in rem. */
  draw(traces, margin, axes) {
    const [l, r, t, b] = margin.map((rem) => Math.round(rem * look.rem));
    const layout = {
      width: this.size.width,
      height: this.size.height,
      margin: { l, r, t, b, autoexpand: false },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      font: { family: look.font, size: 0.88 * look.rem, color: look.muted },
      hoverlabel: { bgcolor: look.panel, bordercolor: look.muted, font: { color: look.ink, size: look.rem } },
      showlegend: false,
    };
    for (const [name, axis] of Object.entries(axes)) {
      const style = { type: "linear", gridcolor: look.rule, zeroline: false, ticklabelstandoff: 0.25 * look.rem };
      layout[name] = { ...style, ...axis, range: [...(this.zoom[name] ?? axis.range)] };
    }
    const first = !$(this.id).on;
    Plotly.react(this.id, traces, layout, CONFIG);
    if (first) this.wire($(this.id));
  }

  zoomTo(ranges) {
    this.zoom = ranges ? { ...this.zoom, ...ranges } : {};
    setVisible("reset-zoom", plots.some(({ zoom }) => Object.keys(zoom).length));
  }

  wire(graph) {
    graph.tabIndex = 0;
    graph.addEventListener("pointerdown", ({ button }) => (this.dragging = button === 0));
    for (const end of ["pointerup", "pointercancel", "blur"]) {
      addEventListener(end, () => this.dragging && setTimeout(() => (this.dragging = false)));
    }
    graph.on("plotly_relayout", (change) => {
      const moved = Object.keys(change).filter((key) => key.includes(".range")).map((key) => key.split(".")[0]);
      this.zoomTo(Object.fromEntries(moved.map((axis) => [axis, [...graph.layout[axis].range]])));
    });
    graph.on("plotly_doubleclick", () => this.zoomTo(null));
    if (this.onClick) graph.on("plotly_click", ({ points }) => this.onClick(points[0]));
    graph.onkeydown = (event) => {
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      for (const [axis, below, above] of MOVES[event.key === "=" ? "+" : event.key] ?? []) {
        const [low, high] = this.zoom[axis] ?? graph.layout[axis].range;
        this.zoomTo({ [axis]: [low + below * (high - low), high + above * (high - low)] });
        event.preventDefault();
      }
    };
  }
}

export const titled = (text) => ({ text, standoff: 0.3 * look.rem, font: { size: 0.88 * look.rem } });

/** `width` and `dashes` are in pixels of the smallest screen, and grow with the page. */
export function line(points, color, width, { dashes, ...more } = {}) {
  const scale = look.rem / 13;
  const dash = dashes?.map((length) => `${(length * scale).toFixed(1)}px`).join(",");
  return { ...points, mode: "lines", hoverinfo: "skip", line: { color, width: width * scale, dash }, ...more };
}

export function labels(points, color, textposition, more = {}) {
  const textfont = { color, size: 0.9 * look.rem };
  return { ...points, mode: "text", hoverinfo: "skip", cliponaxis: false, textposition, textfont, ...more };
}

/** The smallest of 1, 2 and 5 times a power of ten that is at least `value`. */
export function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= value);
}

/** A range round the values, in round steps so that the axis seldom moves. */
export function roundRange([low, high], least) {
  if (!(low <= high)) [low, high] = [0, 0];
  const pad = Math.max((least - (high - low)) / 2, 0.04 * (high - low));
  const step = roundUp((high - low + 2 * pad) / 12);
  return [Math.floor((low - pad) / step) * step, Math.ceil((high + pad) / step) * step];
}

export function timeAxis(range, ticks) {
  const step = roundUp((range[1] - range[0]) / (isEpoch(range[0]) ? 0.7 * ticks : ticks));
  const digits = Math.min(Math.max(-Math.floor(Math.log10(step)), 0), 3);
  const first = Math.ceil(range[0] / step);
  const tickvals = Array.from({ length: Math.floor(range[1] / step) - first + 1 }, (_, k) => (first + k) * step);
  return { range, tickvals, ticktext: tickvals.map((t) => clock(t, digits)), tickangle: 0 };
}

/** The time on view: the recent past, then `ahead` of it as a share for the forecast. */
export function timeWindow(view, ahead) {
  const seconds = Number($("window").value);
  const from = Math.max(view.samples[0]?.t ?? 0, (view.t ?? 0) - seconds * (1 - ahead));
  return [from, from + seconds];
}
