// A screening as a sentence and a table, for the live grid and for a what-if.
import { find } from "./diagram.mjs";
import { element, span } from "./dom.mjs";
import { capital, clock, fixed } from "./words.mjs";

const milliseconds = (seconds) => `${fixed(1000 * seconds, 0)} ms`;

export function verdict({ t, tried, total, insecure, complete, outdated, combined, largest_loss: largestLoss, note }) {
  const count = complete || !total || tried >= total ? `${tried}` : `the first ${tried} of ${total}`;
  const words = `${insecure || "None"} of ${count} contingencies ${insecure > 1 ? "fail" : "fails"}`;
  const when = outdated ? "The grid has changed since, and is screened again once it rests. " : "";
  return element(
    "p",
    { className: "summary" },
    element("b", {}, words),
    `, as at ${clock(t, 0)}. `,
    when,
    span("largest-loss", largestLoss),
    note && ` ${note}.`,
    combined && !outdated && element("b", { className: "combined" }, `For all together: ${combined}.`),
  );
}

export function ranking({ contingencies, outdated }) {
  const faults = contingencies.filter(({ clearing }) => clearing !== null);
  const longest = 1.05 * Math.max(...faults.map(({ cct, clearing }) => Math.min(Math.max(cct, 2 * clearing), 5 * clearing)));
  const share = (seconds) => `${Math.min((100 * seconds) / longest, 100)}%`;
  const cells = (tag, ...contents) => element("tr", {}, ...contents.map((content) => element(tag, {}, content)));
  const groups = contingencies.map(({ name, bus, cct, clearing, failed, outcome, remedy, ...lowest }) => {
    const marks = () => [element("i", { style: `width: ${share(cct ?? longest)}` }), element("u", { style: `left: ${share(clearing)}` })];
    const times = clearing === null ? "no fault" : `${cct === null ? "long" : milliseconds(cct)} / ${milliseconds(clearing)}`;
    const values = [lowest.lowest_hz !== null && `${fixed(lowest.lowest_hz, 2)} Hz`, lowest.lowest_vm !== null && `${fixed(lowest.lowest_vm, 2)} pu`];
    const group = element(
      "tbody",
      { className: failed ? "lost" : "", tabIndex: -1, title: "Show it on the diagram", onclick: () => bus !== null && find(bus) },
      cells("td", capital(name), clearing !== null && span("bar", ...marks()), times, values.filter(Boolean).join(", "), capital(outcome)),
      remedy && element("tr", { className: "remedy" }, element("td", { colSpan: 5 }, `→ ${remedy}`)),
    );
    group.dataset.name = name;
    return group;
  });
  const head = element("thead", {}, cells("th", "Contingency", "", "Critical / protection", "Lowest", "Outcome"));
  return element("table", { className: outdated ? "ranking outdated" : "ranking" }, head, ...groups);
}
