// The operator's hand on a plot: zooming by box, wheel or keys, which holds while the plot streams, and pointing.
import { element, setVisible } from "./dom.mjs";
import { look } from "./theme.mjs";

// By key, the part of the plot that is to fill it, in shares from the left and from the bottom.
const KEYS = {
  "+": { x: [0.15, 0.85], y: [0.15, 0.85] },
  "=": { x: [0.15, 0.85], y: [0.15, 0.85] },
  "-": { x: [-0.2, 1.2], y: [-0.2, 1.2] },
  ArrowLeft: { x: [-0.2, 0.8] },
  ArrowRight: { x: [0.2, 1.2] },
  ArrowUp: { y: [0.2, 1.2] },
  ArrowDown: { y: [-0.2, 0.8] },
};
const [SHORTEST, LONGEST] = [1e-3, 1e7];
const zooms = [];

export function resetZoom() {
  for (const zoom of zooms) zoom.reset();
}

export class Zoom {
  /** `x` and `y`, where the operator has set them. */
  ranges = {};

  constructor() {
    zooms.push(this);
  }

  reset() {
    this.set({});
  }

  set(ranges) {
    this.ranges = ranges;
    setVisible(
      "reset-zoom",
      zooms.some(({ ranges }) => ranges.x || ranges.y),
    );
  }

  narrow({ across, up }, shares) {
    const ranges = { ...this.ranges };
    for (const [axis, [low, high]] of Object.entries({ x: ranges.x ?? across, y: ranges.y ?? up })) {
      const range = shares[axis]?.map((share) => low + share * (high - low));
      if (range && range[1] - range[0] > SHORTEST && range[1] - range[0] < LONGEST) ranges[axis] = range;
    }
    this.set(ranges);
  }

  listen(host, onClick) {
    const box = element("div", { className: "box", hidden: true });
    const tip = element("div", { className: "tip", hidden: true });
    host.append(box, tip);
    host.tabIndex = 0;
    let start = null;
    const on = (type, handle) => host.addEventListener(type, (event) => host.drawn && handle(event, host.drawn.frame));

    on("pointerdown", (event) => {
      if (event.button) return;
      start = [event.offsetX, event.offsetY];
      host.setPointerCapture(event.pointerId);
    });
    on("pointermove", (event, frame) => {
      const dragged = start && boxOf(frame, start, event);
      box.hidden = !dragged;
      if (dragged) box.style.cssText = dragged.style;
      point(tip, dragged ? null : nearest(host.drawn, event), event, frame);
    });
    on("pointerup", (event, frame) => {
      const dragged = start && boxOf(frame, start, event);
      if (dragged) this.narrow(frame, dragged.shares);
      else if (start) onClick?.(nearest(host.drawn, event));
    });
    on("lostpointercapture", () => ([start, box.hidden] = [null, true]));
    on("pointerleave", () => (tip.hidden = true));
    on("dblclick", () => this.reset());
    on("wheel", (event, frame) => {
      event.preventDefault();
      const scale = event.deltaY > 0 ? 1.15 : 1 / 1.15;
      const about = (share) => [share * (1 - scale), share + (1 - share) * scale];
      const [x, y] = sharesOf(frame, event.offsetX, event.offsetY);
      this.narrow(frame, { x: about(x), y: about(y) });
    });
    on("keydown", (event, frame) => {
      if (!KEYS[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      this.narrow(frame, KEYS[event.key]);
    });
  }
}

const sharesOf = (frame, left, top) => [(left - frame.left) / frame.width, (frame.bottom - top) / frame.height];

/** A flat or an upright box zooms one axis, and leaves the other to follow the stream. */
function boxOf(frame, start, { offsetX, offsetY }) {
  const ordered = (a, b) => (Math.abs(a - b) > 1.2 * look.rem ? [Math.min(a, b), Math.max(a, b)] : null);
  const [wide, tall] = [ordered(start[0], offsetX), ordered(start[1], offsetY)];
  if (!wide && !tall) return null;
  const [[left, right], [top, bottom]] = [wide ?? [frame.left, frame.right], tall ?? [frame.top, frame.bottom]];
  const [from, to] = [sharesOf(frame, left, bottom), sharesOf(frame, right, top)];
  return {
    shares: { x: wide && [from[0], to[0]], y: tall && [from[1], to[1]] },
    style: `left: ${left}px; top: ${top}px; width: ${right - left}px; height: ${bottom - top}px`,
  };
}

function nearest({ frame, marks }, { offsetX, offsetY }) {
  let [found, least] = [null, 1.2 * look.rem];
  for (const mark of marks.filter(({ describe }) => describe)) {
    mark.x.forEach((x, k) => {
      const distance = Math.hypot(frame.x(x) - offsetX, frame.y(mark.y[k]) - offsetY);
      if (distance < least) [found, least] = [{ mark, k }, distance];
    });
  }
  return found;
}

function point(tip, found, { offsetX, offsetY }, frame) {
  tip.hidden = !found;
  if (!found) return;
  tip.textContent = found.mark.describe(found.k);
  const [x, y] = sharesOf(frame, offsetX, offsetY);
  tip.style.cssText = `left: ${offsetX}px; top: ${offsetY}px; translate: ${x > 0.5 ? -105 : 8}% ${y > 0.5 ? 40 : -120}%`;
}
