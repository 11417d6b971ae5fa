// Each corridor's flow against its transfer limit, and the way from a limit to the contingency that sets it.
import { find } from "./diagram.mjs";
import { $, changed, element, fill, setVisible, span } from "./dom.mjs";
import { clock } from "./words.mjs";

// The corridors whose details are open, as "list name". They stay open when new limits come.
const opened = new Set();

export function showLimits({ parts: { limits } }) {
  if (!changed("limits", limits)) return;
  setVisible("limit-list", Boolean(limits?.rows.length));
  $("limit-list").classList.toggle("outdated", Boolean(limits?.outdated));
  const when = limits && `Transfer limits, as at ${clock(limits.t, 0)}.${limits.outdated ? " The grid has changed since." : ""}`;
  fill("limit-list", limits ? [element("p", { className: "summary" }, when), ...corridors(limits.rows, "contingency-list")] : []);
}

/** `list` is the id of the element that holds the contingencies of the same study. */
export function corridors(rows, list) {
  return rows.map(({ name, flow_mw: flow, limit_mw: limit, exceeded, words, binding, bus, details }) => {
    const key = `${list} ${name}`;
    const more = element("div", { className: "details", hidden: !opened.has(key) }, ...details.map((line) => element("p", {}, line)));
    const button = element("button", { name: key, ariaExpanded: opened.has(key) }, gauge(flow, limit), element("b", {}, `${name}: `), words);
    button.onclick = () => {
      if (!opened.delete(key)) opened.add(key);
      [more.hidden, button.ariaExpanded] = [!opened.has(key), opened.has(key)];
      if (more.hidden || !binding) return;
      [...$(list).querySelectorAll("tbody")].find((row) => row.dataset.name === binding)?.focus();
      if (bus !== null) find(bus);
    };
    return element("div", { className: exceeded ? "corridor lost" : "corridor" }, button, more);
  });
}

function gauge(flow, limit) {
  const [carried, allowed] = [flow * limit < 0 ? 0 : Math.abs(flow), Math.abs(limit)];
  const share = (mw) => `${(100 * mw) / (1.05 * Math.max(carried, allowed, 1))}%`;
  return span("bar", element("i", { style: `width: ${share(carried)}` }), limit !== null && element("u", { style: `left: ${share(allowed)}` }));
}
