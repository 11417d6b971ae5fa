// A plot on a canvas: panes stacked over one x axis, drawn again only when something has changed.
// Plotly is too slow for what streams.
import { $, changed, element } from "./dom.mjs";
import { paintMarks } from "./marks.mjs";
import { ticksOf } from "./scales.mjs";
import { look } from "./theme.mjs";
import { Zoom } from "./zoom.mjs";

export class Plot {
  size = { width: 0, height: 0 };
  zoom = new Zoom();

  constructor(id, onClick) {
    Object.assign(this, { id, onClick });
  }

  /** Whether it is on screen, and `inputs`, its zoom or its look have changed. */
  due(...inputs) {
    if (!this.canvas) this.mount($(this.id));
    const { width, height } = this.size;
    return (
      width > 0 && height > 0 && changed(`plot ${this.id}`, width, height, look.revision, this.zoom.ranges, ...inputs)
    );
  }

  mount(host) {
    // An opaque canvas is black until it is drawn on.
    this.canvas = Object.assign(element("canvas"), { width: 0, height: 0 });
    this.context = this.canvas.getContext("2d", { alpha: false });
    host.append(this.canvas);
    new ResizeObserver(([{ contentRect }]) => (this.size = contentRect)).observe(host);
    this.zoom.listen(host, this.onClick);
  }

  /**
   * `margin` is left, right, top and bottom, in rem. An axis has a `range`, and with a `format` it has ticks.
   * A pane is a y axis with its `marks`, its `title`, and the `share` of the height that it spans, from the top.
   */
  draw(margin, x, panes) {
    const { canvas, context, size } = this;
    const [width, height] = [size.width, size.height].map((length) => Math.round(length * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height) {
      Object.assign(canvas, { width, height });
      // Stretched by even a fraction of a pixel, it would blur.
      canvas.style.width = `${width / devicePixelRatio}px`;
    }
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.fillStyle = look.panel;
    context.fillRect(0, 0, size.width + 1, size.height + 1);

    const [left, right, top, bottom] = margin.map((rem) => rem * look.rem);
    const frames = panes.map((pane) => {
      const [above, below] = (pane.share ?? [0, 1]).map((share) => top + share * (size.height - top - bottom));
      const frame = frameOf({ left, right: size.width - right, top: above, bottom: below }, x.range, pane.range);
      if (x.format) paintAxes(context, frame, x, pane, pane === panes.at(-1));
      paintMarks(context, frame, pane.marks);
      return frame;
    });
    // What is on show, for the pointer and for whoever inspects the page.
    $(this.id).drawn = {
      frame: frames[0],
      marks: panes.flatMap(({ marks }) => marks),
      count: ($(this.id).drawn?.count ?? 0) + 1,
    };
  }
}

function frameOf(box, across, up) {
  const [width, height] = [box.right - box.left, box.bottom - box.top];
  const x = (value) => box.left + (width * (value - across[0])) / (across[1] - across[0]);
  const y = (value) => box.bottom - (height * (value - up[0])) / (up[1] - up[0]);
  return { ...box, width, height, across, up, x, y };
}

function paintAxes(context, frame, x, pane, lowest) {
  const { rem } = look;
  const write = (text, left, top, textAlign) => {
    Object.assign(context, { fillStyle: look.muted, textAlign });
    context.fillText(text, left, top);
  };
  const rule = (...box) => {
    context.fillStyle = look.rule;
    context.fillRect(...box.map(Math.round));
  };
  Object.assign(context, { font: `${0.88 * rem}px ${look.font}`, textBaseline: "middle" });
  for (const [value, digits] of (x.ticks ?? ticksOf)(x.range, frame.width / (x.room * rem))) {
    rule(frame.x(value), frame.top, look.pixel, frame.height);
    const text = x.format(value, digits);
    const fits = frame.x(value) + context.measureText(text).width / 2 < context.canvas.width / devicePixelRatio;
    if (lowest && fits) write(text, frame.x(value), frame.bottom + 0.9 * rem, "center");
  }
  if (!pane.format) return write(pane.title, frame.left - 0.35 * rem, (frame.top + frame.bottom) / 2, "right");
  for (const [value, digits] of ticksOf(pane.range, Math.max(frame.height / ((pane.room ?? 1.9) * rem), 1))) {
    rule(frame.left, frame.y(value), frame.width, look.pixel);
    write(pane.format(value, digits), frame.left - 0.35 * rem, frame.y(value), "right");
  }
  context.save();
  context.rotate(-Math.PI / 2);
  write(pane.title, -(frame.top + frame.bottom) / 2, 0.9 * rem, "center");
  context.restore();
}
