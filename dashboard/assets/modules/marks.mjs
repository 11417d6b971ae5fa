// What a plot is made of: lines, areas, symbols and labels. Sizes are in pixels of the smallest screen, and grow with it.
import { look } from "./theme.mjs";

/** Points are `{x, y}` lists, in which NaN breaks the line. `describe(k)` makes a point answer the pointer. */
export const line = (points, colour, width, more) => ({ paint: paintLine, ...points, colour, width, ...more });
export const area = (points, colour) => ({ paint: paintArea, ...points, colour });
/** `style(k)` gives a point's `shape`, `size`, `fill`, and `stroke` with its `width`. No label covers an `urgent` one. */
export const symbols = (points, style, more) => ({ paint: paintSymbols, ...points, style, ...more });
/** It takes the first of `sides` that is free, `clear` of its point. With none free, an `optional` one is left out. */
export const label = (x, y, text, colour, sides, more) => ({
  paint: paintLabel,
  at: [x, y],
  text,
  colour,
  sides,
  ...more,
});

const SIDES = {
  on: [0, 0],
  right: [1, 0],
  left: [-1, 0],
  above: [0, -1],
  below: [0, 1],
  ne: [1, -1],
  nw: [-1, -1],
  se: [1, 1],
  sw: [-1, 1],
};
// How much it matters that a label covers each.
const WEIGHTS = { line: 1, symbol: 2, label: 3 };
const SHAPES = {
  square: [
    [-1, -1],
    [1, -1],
    [1, 1],
    [-1, 1],
  ],
  diamond: [
    [0, -1.3],
    [1.3, 0],
    [0, 1.3],
    [-1.3, 0],
  ],
  down: [
    [-1.4, -1],
    [1.4, -1],
    [0, 1.4],
  ],
  up: [
    [-1.4, 1],
    [1.4, 1],
    [0, -1.4],
  ],
  cross: [
    [-0.6, -1],
    [0, -0.4],
    [0.6, -1],
    [1, -0.6],
    [0.4, 0],
    [1, 0.6],
    [0.6, 1],
    [0, 0.4],
    [-0.6, 1],
    [-1, 0.6],
    [-0.4, 0],
    [-1, -0.6],
  ],
};

export function paintMarks(context, frame, marks) {
  const taken = [];
  context.save();
  context.beginPath();
  context.rect(frame.left, frame.top, frame.width, frame.height);
  context.clip();
  for (const mark of marks) mark.paint(context, frame, mark, taken);
  context.restore();
}

function pathOf(frame, { x, y }) {
  const path = new Path2D();
  const unseen = (0.2 * (frame.up[1] - frame.up[0])) / frame.height;
  let [joined, level] = [false, NaN];
  for (let k = 0; k < x.length; k++) {
    // A flat stretch needs only its ends.
    if (Math.abs(y[k] - level) < unseen && Math.abs(y[k + 1] - level) < unseen) continue;
    level = y[k];
    const known = Number.isFinite(y[k]);
    // Dashes cost by their length, even far outside the frame.
    const top = Math.min(Math.max(frame.y(y[k]), frame.top - 10 * frame.height), frame.bottom + 10 * frame.height);
    if (known && joined) path.lineTo(frame.x(x[k]), top);
    else if (known) path.moveTo(frame.x(x[k]), top);
    joined = known;
  }
  return path;
}

/** Labels keep off a line that is `avoided`, where they can. */
function reserve(frame, { x, y }, taken) {
  for (let k = 1; k < x.length; k++) {
    for (let share = 0.08; share < 1 && Number.isFinite(y[k - 1] + y[k]); share += 0.08) {
      const [left, top] = [
        frame.x(x[k - 1] + share * (x[k] - x[k - 1])),
        frame.y(y[k - 1] + share * (y[k] - y[k - 1])),
      ];
      taken.push({ left, top, across: 1, down: 1, weight: WEIGHTS.line });
    }
  }
}

function paintLine(context, frame, mark, taken) {
  if (mark.avoided) reserve(frame, mark, taken);
  const [path, width, hair] = [pathOf(frame, mark), mark.width * look.pixel, 1 / devicePixelRatio];
  // Without a graphics card, a long curve costs a third as much as a bundle of hairlines as it does in one wide stroke.
  const strands =
    width > hair && width <= 2.5 * hair && mark.x.length > 20 ? Math.ceil(1.4 * width * devicePixelRatio) : 0;
  Object.assign(context, { strokeStyle: mark.colour, lineWidth: strands ? hair : width, lineJoin: "bevel" });
  context.setLineDash((mark.dashes ?? []).map((length) => length * look.pixel));
  if (!strands) context.stroke(path);
  for (let k = 0; k < strands; k++) {
    const [across, down] = [Math.cos, Math.sin].map(
      (part) => 0.55 * (width - hair) * part((2 * Math.PI * k) / strands),
    );
    context.translate(across, down);
    context.stroke(path);
    context.translate(-across, -down);
  }
  context.setLineDash([]);
}

function paintArea(context, frame, mark) {
  context.fillStyle = mark.colour;
  context.fill(pathOf(frame, mark));
}

function paintSymbols(context, frame, { x, y, style }, taken) {
  x.forEach((_, k) => {
    const { shape, size, fill, stroke, width, urgent } = style(k);
    const [left, top, radius] = [frame.x(x[k]), frame.y(y[k]), (size * look.pixel) / 2];
    context.beginPath();
    if (shape === "circle") context.arc(left, top, radius, 0, 2 * Math.PI);
    else for (const [across, down] of SHAPES[shape]) context.lineTo(left + across * radius, top + down * radius);
    context.closePath();
    Object.assign(context, { fillStyle: fill, strokeStyle: stroke, lineWidth: width * look.pixel });
    context.fill();
    if (stroke) context.stroke();
    taken.push({ left, top, across: radius, down: radius, weight: urgent ? WEIGHTS.label : WEIGHTS.symbol });
  });
}

function paintLabel(context, frame, { at, text, colour, sides, bold, clear = 4, optional, slides = !optional }, taken) {
  const [x, y, gap] = [frame.x(at[0]), frame.y(at[1]), clear * look.pixel];
  if (!(x >= frame.left - 1 && x <= frame.right + 1 && y >= frame.top - 1 && y <= frame.bottom + 1)) return;
  context.font = `${bold ? 700 : 400} ${0.9 * look.rem}px ${look.font}`;
  const [across, down] = [context.measureText(text).width / 2 + look.pixel, 0.52 * look.rem];
  // A label that slides goes down a line at a time until it is free, and up only if it must be shown.
  const places = (slides ? [0, 1, 2, 3, 4, ...(optional ? [] : [-1, -2, -3])] : [0]).flatMap((lines) =>
    sides.map((side) => {
      const [right, below] = SIDES[side];
      return { left: x + right * (gap + across), top: y + below * (gap + down) + 2.02 * lines * down, across, down };
    }),
  );
  const framed = places.filter(
    ({ left, top }) =>
      left - across >= frame.left &&
      left + across <= frame.right &&
      top - down >= frame.top &&
      top + down <= frame.bottom,
  );
  const touches = (a, b) =>
    Math.abs(a.left - b.left) < a.across + b.across && Math.abs(a.top - b.top) < a.down + b.down;
  const freeOf = (weight) =>
    framed.find((place) => !taken.some((other) => other.weight >= weight && touches(place, other)));
  const place =
    freeOf(WEIGHTS.line) ?? freeOf(WEIGHTS.symbol) ?? (optional ? null : (freeOf(WEIGHTS.label) ?? framed[0]));
  if (!place) return;
  taken.push({ ...place, weight: WEIGHTS.label });
  context.fillStyle = `${look.panel}d8`;
  if (!sides.includes("on")) context.fillRect(place.left - across, place.top - down, 2 * across, 2 * down);
  Object.assign(context, { fillStyle: colour, textAlign: "center", textBaseline: "middle" });
  context.fillText(text, place.left, place.top + 0.05 * look.rem);
}
