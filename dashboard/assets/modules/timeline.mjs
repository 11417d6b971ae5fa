// The types over time, under the main plot and on its axis.
import { anglesWindow } from "./angles.mjs";
import { changed, element, fill } from "./dom.mjs";
import { clock } from "./words.mjs";

export function drawTimeline(view) {
  const [from, to] = anglesWindow(view);
  const types = view.parts.types ?? [];
  if (!changed("timeline", from, to, view.t, view.parts.types)) return;
  const share = (t) => (100 * (Math.min(Math.max(t, from), to) - from)) / (to - from);
  const spells = types.flatMap(([t, type], k) => {
    const [left, right] = [share(t), share(types[k + 1]?.[0] ?? view.t ?? t)];
    if (right <= left) return [];
    const style = `left: ${left}%; width: ${right - left}%`;
    const text = right - left > 2.2 ? (type === "unknown" ? "?" : type) : "";
    return [element("span", { className: `type-${type}`, style, title: `Type ${type} from ${clock(t)}` }, text)];
  });
  fill("timeline", spells);
}
