// The one-line diagram. The server places the buses; this draws their present state.
import { extent } from "./curves.mjs";
import { Plot, labels, line } from "./plot.mjs";
import { look } from "./theme.mjs";
import { fixed, plain } from "./words.mjs";

const [DEAD, LOW, HIGH] = [0.005, 0.9, 1.1];
// How many buses may be on view for each to have its number, and for each to have its voltage too.
const [NUMBERED, MEASURED] = [45, 16];
const plot = new Plot("diagram", ({ customdata: bus }) => {
  if (bus !== undefined) dash_clientside.set_props("fault-bus", { value: bus });
});

const at = (nodes) => ({ x: nodes.map(({ x }) => x), y: nodes.map(({ y }) => y) });
const joined = (pairs) => at(pairs.flatMap((pair) => [...pair, { x: null, y: null }]));

export function drawDiagram({ grid, parts: { topology: state, voltages, assessment } }) {
  const parting = assessment?.type === "IV" ? assessment.parting : [];
  if (!plot.due(grid, state, voltages?.join(), parting.join(), assessment?.faulted)) return;
  if (grid?.name !== plot.gridName) plot.zoomTo(null);
  plot.gridName = grid?.name;
  const nodes = grid ? [...grid.buses, ...grid.machines] : [{ x: 0, y: 0 }];
  const [across, up] = [["xaxis", "x"], ["yaxis", "y"]].map(([axis, key]) => {
    const [low, high] = extent(nodes.map((node) => node[key]));
    const pad = 0.01 + ((high - low) * 1.7 * look.rem) / (key === "x" ? 0.6 * plot.size.width : plot.size.height);
    return plot.zoom[axis] ?? [low - pad, high + pad];
  });
  const inside = ({ x, y }) => x >= across[0] && x <= across[1] && y >= up[0] && y <= up[1];
  const traces = grid ? compose(grid, state, voltages, parting, assessment?.faulted ? look.high : look.critical, inside) : [];
  plot.draw(traces, [0.3, 0.3, 0.3, 0.3], { xaxis: { range: across, visible: false }, yaxis: { range: up, visible: false } });
}

function compose(grid, state, voltages, parting, trouble, inside) {
  const { faults = [], opened = [], closed = [], tripped = [] } = state?.topology ?? {};
  const measured = new Set(state?.pmu_buses);
  const buses = grid.buses.map((bus, k) => ({ ...bus, voltage: voltages?.[k], faulted: faults.some(([at]) => at === bus.bus) }));
  const machines = grid.machines.map((machine) => ({
    ...machine,
    parts: parting.includes(machine.name),
    note: tripped.includes(machine.name) ? "tripped" : state?.poorly_seen.includes(machine.name) ? "poorly seen" : "",
  }));
  const crowd = buses.filter(inside).length;
  const size = look.rem * Math.min(Math.max(4.2 / Math.sqrt(crowd), 0.2), 0.95);
  const isOpen = ({ name, in_service: normally }) => (normally ? opened.includes(name) : !closed.includes(name));
  const ends = (branch) => branch.ends.map((k) => buses[k]);
  const open = grid.branches.filter(isOpen);
  const breakers = open.filter(({ in_service: normally }) => normally).map((branch) => {
    const [a, b] = ends(branch);
    return { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2, text: `${plain(branch.name.replace(/:1$/, ""))} open` };
  });
  const faulted = buses.filter((bus) => bus.faulted);
  const named = buses.filter((bus) => crowd <= NUMBERED && !bus.faulted && inside(bus));
  const labelled = machines.filter((machine) => inside(machine) && (crowd <= NUMBERED || machine.parts || machine.note === "tripped"));
  const closedBranches = grid.branches.filter((branch) => !isOpen(branch)).map(ends);
  const leads = machines.filter(({ note }) => note !== "tripped").map((machine) => [machine, buses[machine.bus]]);
  const caption = (nodes, text, colour, side, clear) =>
    labels({ ...at(nodes), text: nodes.map(text) }, colour, side, { mode: "markers+text", marker: { size: clear, opacity: 0 } });

  return [
    line(joined([...closedBranches, ...leads]), look.faint, crowd > NUMBERED ? 1 : 1.6),
    line(joined(open.map(ends)), look.ink, 1.4, { dashes: [3, 4], name: "open" }),
    markers(buses.filter(({ bus }) => measured.has(bus)), { symbol: "square", size: 1.75 * size, color: look.panel, line: { color: look.muted, width: look.rem / 13 } }),
    markers(buses, { size, color: buses.map(busColour), symbol: buses.map(busSymbol) }, describeBus, { customdata: buses.map(({ bus }) => bus) }),
    markers(machines, {
      size: machines.map(({ parts }) => (parts ? Math.max(1.9 * size, 1.1 * look.rem) : 1.7 * size)),
      symbol: machines.map(({ parts, note }) => (parts ? "diamond" : note === "tripped" ? "circle-x" : "circle")),
      color: machines.map(({ parts }) => (parts ? trouble : look.panel)),
      line: { color: machines.map(({ parts, note }) => (parts ? trouble : note ? look.faint : look.curves[0])), width: look.rem / (crowd > NUMBERED ? 11 : 7) },
      opacity: 1,
    }, ({ label, note }) => plain(`${label} ${note}`)),
    markers(breakers, { symbol: "square", size: 0.6 * look.rem, color: look.panel, line: { color: look.ink, width: look.rem / 9 } }),
    markers(faulted, { symbol: "x", size: 1.5 * look.rem, color: look.high, line: { color: look.panel, width: 1 } }),
    caption(named, ({ bus, voltage }) => (crowd <= MEASURED && voltage !== undefined ? `<b>${bus}</b> · ${fixed(voltage, 2)}` : `${bus}`), look.muted, "bottom center", 1.2 * size),
    caption(breakers.filter(inside), ({ text }) => text, look.ink, "middle right", 0.7 * look.rem),
    caption(labelled, ({ label, note }) => `<b>${plain(label)}</b>${note && crowd <= MEASURED ? ` ${note}` : ""}`, labelled.map(({ parts }) => (parts ? trouble : look.ink)), "top center", 1.5 * size),
    caption(faulted.filter(inside), ({ bus }) => `<b>Fault at ${bus}</b>`, look.high, "bottom center", 1.2 * look.rem),
  ];
}

function markers(nodes, marker, describe, more = {}) {
  const hover = describe ? { hoverinfo: "text", hovertext: nodes.map(describe) } : { hoverinfo: "skip" };
  return { ...at(nodes), mode: "markers", marker, ...hover, ...more };
}

const isDead = ({ voltage, faulted }) => voltage < DEAD && !faulted;
const busColour = (bus) => (!isDead(bus) && (bus.voltage < LOW || bus.voltage > HIGH) ? look.medium : look.muted);
const busSymbol = (bus) => (isDead(bus) ? "square-open" : bus.voltage < LOW ? "triangle-down" : bus.voltage > HIGH ? "triangle-up" : "square");
const describeBus = ({ bus, name, voltage }) => plain(`Bus ${bus}${name && ` ${name}`}: ${fixed(voltage, 2)} pu`);
