// The one-line diagram. The server places the buses; this draws their present state.
import { extent } from "./curves.mjs";
import { $, changed, element, fill, pressed, setPressed } from "./dom.mjs";
import { machinesOnView, partingOf } from "./machines.mjs";
import { label, line, symbols } from "./marks.mjs";
import { say } from "./orders.mjs";
import { oscillationOnView } from "./oscillations.mjs";
import { Plot } from "./plot.mjs";
import { shapeMarks } from "./shape.mjs";
import { look } from "./theme.mjs";
import { capital, fixed } from "./words.mjs";

const [DEAD, LOW, HIGH] = [0.005, 0.9, 1.1];
// How many buses may be on view for each to have its number, and for each to have its voltage too.
const [NUMBERED, MEASURED] = [45, 16];
const MOST_NAMED_IN_A_CROWD = 8;
// How far along its line an open end is drawn. A fault on the line is drawn between the two such places.
const BREAKER = 0.15;
const AROUND = 14;
// Pixels between parallel circuits.
const SPACING = 7;
// By voltage level, the highest first.
const WIDTHS = [2.6, 1.7, 1.1, 0.7];
const ANYWHERE = ["below", "above", "right", "left", "se", "ne", "sw", "nw"];
const plot = new Plot("diagram", (found) => {
  if (found?.mark.buses) dash_clientside.set_props("fault-bus", { value: found.mark.buses[found.k].bus });
});

// The voltages for the pointer, and the number of buses on view. In a crowd, only a change of level is drawn.
let latest = null;
let crowd = 0;
let shown = null;
let found = null;

const levelOf = (voltage) => (voltage === null ? "normal" : voltage < DEAD ? "dead" : voltage < LOW ? "low" : voltage > HIGH ? "high" : "normal");
const at = (nodes) => ({ x: nodes.map(({ x }) => x), y: nodes.map(({ y }) => y) });
const along = ([a, b], share) => ({ x: a.x + share * (b.x - a.x), y: a.y + share * (b.y - a.y) });
const shadeOf = (level) => [look.curves[0], look.curves[1], look.curves[2], look.faint][level];
const brief = ({ label }) => label.replace(/^bus /, "");
const joined = (routes) => at(routes.flatMap((route) => [...route, { x: NaN, y: NaN }]));

export function drawDiagram(view) {
  const {
    grid,
    parts: { topology: state, voltages, assessment, alarms = [] },
  } = view;
  const plotted = machinesOnView(view).map(({ name }) => name);
  const parting = partingOf(assessment);
  if (changed("zoomed grid", grid?.name)) [found] = [null, plot.zoom.reset()];
  if (changed("searched grid", grid, look.revision) && grid) offer(grid);
  latest = voltages;
  const standing = alarms.filter(({ state }) => state === "unacknowledged" || state === "acknowledged");
  const alarmed = new Set(standing.flatMap(({ buses }) => buses));
  const inFull = (voltage, k) => crowd <= MEASURED || alarmed.has(grid?.buses[k]?.bus);
  const looks = voltages?.map((voltage, k) => (inFull(voltage, k) ? voltage : levelOf(voltage))).join();
  const oscillation = oscillationOnView(view);
  if (!plot.due(grid, state, looks, parting.join(), plotted.join(), oscillation, found, [...alarmed].join())) return;
  const nodes = grid ? [...grid.buses, ...grid.machines, ...grid.inverters] : [{ x: 0, y: 0 }];
  const whole = rangesOf(nodes, grid?.mapped);
  const [across, up] = [plot.zoom.ranges.x ?? whole.x, plot.zoom.ranges.y ?? whole.y];
  const inside = ({ x, y }) => x >= across[0] && x <= across[1] && y >= up[0] && y <= up[1];
  const scale = { x: (across[1] - across[0]) / plot.size.width, y: (up[1] - up[0]) / plot.size.height };
  const scene = grid && sceneOf(grid, state, voltages, parting, look.critical, scale);
  crowd = scene?.buses.filter(inside).length;
  const size = Math.min(Math.max(50 / Math.sqrt(crowd), 2), 10);
  const marks = scene ? [...shapes(scene, size), ...shapeMarks(grid, oscillation), ...captions(scene, size, plotted, alarmed)] : [];
  plot.draw([0.2, 0.2, 0.2, 0.2], { range: across }, [{ range: up, marks }]);
}

/** Round these nodes, with a margin. A map keeps its proportions. */
function rangesOf(nodes, mapped) {
  const pixels = { x: plot.size.width, y: plot.size.height };
  const spans = Object.keys(pixels).map((axis) => {
    const [low, high] = extent(nodes.map((node) => node[axis]));
    return { axis, middle: (low + high) / 2, scale: (high - low + 0.02) / Math.max(pixels[axis] - 4 * look.rem, 1) };
  });
  const widest = Math.max(...spans.map(({ scale }) => scale));
  const range = ({ axis, middle, scale }) => [-0.5, 0.5].map((side) => middle + side * pixels[axis] * (mapped ? widest : scale));
  return Object.fromEntries(spans.map((span) => [span.axis, range(span)]));
}

function offer(grid) {
  shown = grid;
  const labels = new Set([...grid.buses, ...grid.machines, ...grid.inverters, ...grid.branches].map(({ label }) => capital(label)));
  $("findable").replaceChildren(...[...labels].map((value) => element("option", { value })));
  const entry = (text, k) => element("li", { style: `--width: ${WIDTHS[k]}px; --colour: ${shadeOf(k)}` }, text);
  fill("levels", grid.levels.length > 1 ? grid.levels.map(entry) : []);
}

/** The middle of the branch between two buses, each given by its number or its name, in either order. */
function branchCalled(words) {
  const [, pair, circuit] = words.replace(/^branch\s+/, "").match(/^(.*?)(?:\s*(?::|circuit)\s*(\w+))?$/s);
  const plain = (text) => text.toLowerCase().replace(/\s*[-–]\s*/g, "-");
  const namesOf = (bus) => [String(bus.bus), plain(bus.label)];
  const joins = (a, b) => namesOf(a).some((one) => namesOf(b).some((other) => `${one}-${other}` === plain(pair)));
  for (const { name, label, ends } of shown.branches) {
    const [a, b] = ends.map((k) => shown.buses[k]);
    if ((joins(a, b) || joins(b, a)) && (!circuit || name.toLowerCase().endsWith(`:${circuit}`))) {
      return { ...along([a, b], 0.5), label };
    }
  }
}

/** Rings a bus, a unit or a branch, given by its number or by words of its name, and brings it into view. */
export function find(wanted) {
  const nodes = shown ? [...shown.buses, ...shown.machines, ...shown.inverters] : [];
  const words = String(wanted).trim().toLowerCase();
  const searches = [
    () => nodes.find((node) => node.label.toLowerCase() === words),
    () => shown.buses.find((node) => String(node.bus) === words),
    () => branchCalled(words),
    () => nodes.find((node) => node.label.toLowerCase().includes(words)),
  ];
  found = words && shown ? searches.reduce((hit, search) => hit ?? search(), undefined) ?? null : null;
  if (!found) return words ? say(`Nothing on the diagram is called ${wanted}.`, "failed") : plot.zoom.reset();
  if (shown.buses.length <= NUMBERED) {
    const centred = ([axis, range]) => [axis, range.map((end) => end + found[axis] - (range[0] + range[1]) / 2)];
    return plot.zoom.set(Object.fromEntries(Object.entries(plot.zoom.ranges).map(centred)));
  }
  const distance = ({ x, y }) => Math.hypot(x - found.x, y - found.y);
  const radius = shown.buses.map(distance).sort((a, b) => a - b)[AROUND];
  const corner = (side) => ({ x: found.x + side * radius, y: found.y + side * radius });
  plot.zoom.set(rangesOf([corner(-0.8), corner(0.8)], shown.mapped));
}

export function wireDiagram() {
  const search = element("input", { id: "search", type: "search", placeholder: "Find", ariaLabel: "Find on the diagram" });
  search.setAttribute("list", "findable");
  search.onchange = () => find(search.value);
  // The same name again, after the view has been moved, is no change.
  search.onkeydown = ({ key }) => key === "Enter" && find(search.value);
  $("search-box").append(search, element("datalist", { id: "findable" }));
  $("enlarge").onclick = () => {
    setPressed("enlarge", !pressed("enlarge"));
    $("page").toggleAttribute("data-enlarged", pressed("enlarge"));
  };
}

/** The line between two buses, moved so many spacings to its left. `scale` is the length of a pixel along each axis. */
function shifted([a, b], offset, scale) {
  const [across, up] = [(b.x - a.x) / scale.x, (b.y - a.y) / scale.y];
  const share = (offset * SPACING * look.pixel) / (Math.hypot(across, up) || 1);
  return [a, b].map(({ x, y }) => ({ x: x - share * up * scale.x, y: y + share * across * scale.y }));
}

function sceneOf(grid, state, voltages, parting, trouble, scale) {
  const topology = state?.topology ?? {};
  const { faults = [], opened = [], closed = [], tripped = [], line_faults: lineFaults = [] } = topology;
  const [openEnds, shunts] = [new Map(topology.open_ends), new Map(topology.shunts)];
  const [measured, faulted] = [new Set(state?.pmu_buses), new Set(faults.map(([bus]) => bus))];
  const buses = grid.buses.map((bus, k) => ({
    ...bus,
    voltage: voltages?.[k] ?? undefined,
    pmu: measured.has(bus.bus),
    faulted: faulted.has(bus.bus),
    mvar: shunts.get(bus.bus),
  }));
  const machines = [...grid.machines, ...grid.inverters].map((machine, k) => ({
    ...machine,
    inverter: k >= grid.machines.length,
    parts: parting.includes(machine.name),
    note: tripped.includes(machine.name) ? "tripped" : state?.poorly_seen.includes(machine.name) ? "poorly seen" : "",
  }));
  const branches = grid.branches.map(({ name, label, level, offset, in_service: normally, ...branch }) => {
    const open = normally ? opened.includes(name) : !closed.includes(name);
    const ends = branch.ends.map((k) => buses[k]);
    const track = offset ? shifted(ends, offset, scale) : ends;
    const route = offset ? [ends[0], along(track, BREAKER), along(track, 1 - BREAKER), ends[1]] : ends;
    return { name, label, level, ends, track, route, open, opened: open && normally };
  });
  const crosses = [
    ...buses.filter(({ faulted }) => faulted).map(({ x, y, label }) => ({ x, y, text: `Fault at ${label}` })),
    ...lineFaults.flatMap(([name, position]) =>
      branches
        .filter((branch) => branch.name === name)
        .map(({ track, label }) => ({
          ...along(track, 1.5 * BREAKER + position * (1 - 3 * BREAKER)),
          text: `Fault on ${label}`,
        })),
    ),
  ];
  const gaps = branches.flatMap(({ name, label, ends, track, opened }) => {
    const bus = openEnds.get(name);
    if (bus === undefined) return opened ? [{ ...along(track, 0.5), text: `${label} open` }] : [];
    const near = bus === ends[0].bus;
    return [{ ...along(track, near ? BREAKER : 1 - BREAKER), text: `${label} open at ${brief(ends[near ? 0 : 1])}` }];
  });
  return { buses, machines, branches, crosses, gaps, trouble };
}

function shapes({ buses, machines, branches, crosses, gaps, trouble }, size) {
  const thin = crowd > NUMBERED;
  const lead = (machine) => ({ route: [machine, buses[machine.bus]], open: machine.note === "tripped" });
  const all = [...branches, ...machines.map(lead)];
  const links = (test) => joined(all.filter(test).map(({ route }) => route));
  const levels = shown.levels.length > 1 ? [...shown.levels.keys()].reverse() : [];
  const [fine, avoided] = [crowd > 10 * NUMBERED ? 0.6 : thin ? 0.8 : 1.2, !thin];
  const hollow = (shape, size, stroke, width) => ({ shape, size, fill: look.panel, stroke, width });
  const machineStyle = ({ parts, note, inverter }) =>
    parts
      ? { shape: "diamond", size: Math.max(1.6 * size, 10), fill: trouble, urgent: true }
      : hollow(inverter ? "diamond" : "circle", 1.7 * size, note ? look.faint : look.curves[0], thin ? 1 : 2);
  const cross = { shape: "cross", size: 22, fill: look.high, urgent: true, stroke: look.panel, width: 1.5 };
  const describeBus = ({ bus, name, kv, mvar }, k) =>
    `Bus ${bus}${name && ` ${name}`}${kv ? `, ${kv} kV` : ""}: ${fixed(latest?.[k], 2)} pu${mvar ? `, ${fixed(mvar, 0)} Mvar switched in` : ""}`;
  return [
    line(links(({ open, level }) => !open && !levels.includes(level)), look.faint, thin ? 1 : 1.6, { avoided, name: "branches" }),
    ...levels.map((k) => line(links(({ open, level }) => !open && level === k), shadeOf(k), fine * WIDTHS[k], { avoided, name: shown.levels[k] })),
    line(links(({ open }) => open), look.ink, 1.3, { dashes: [3, 4], avoided: true }),
    symbols(at(buses.filter(({ pmu }) => pmu)), () => hollow("square", 1.8 * size, look.muted, 1), { name: "PMUs" }),
    symbols(at(buses), (k) => busStyle(buses[k], size), { buses, describe: (k) => describeBus(buses[k], k) }),
    symbols(at(machines), (k) => machineStyle(machines[k]), {
      describe: (k) => `${machines[k].label} ${machines[k].note}`,
    }),
    symbols(at(found ? [found] : []), () => ({ ...hollow("circle", 24, look.ink, 2), fill: "#0000" }), { name: "found" }),
    symbols(at(gaps), () => hollow("square", 7, look.ink, 1.4), { name: "gaps" }),
    symbols(at(crosses), () => cross, { name: "faults" }),
  ];
}

function busStyle({ voltage }, size) {
  const level = levelOf(voltage);
  if (level === "dead") return { shape: "square", size, fill: look.panel, stroke: look.ink, width: 1 };
  if (level !== "normal") return { shape: level === "low" ? "down" : "up", size, fill: look.medium };
  return { shape: "square", size, fill: look.muted };
}

/** The most urgent first, since the first to be placed has the best place. */
function captions({ buses, machines, crosses, gaps, trouble }, size, plotted, alarmed) {
  const caption = ({ x, y }, text, colour, more) =>
    label(x, y, text, colour, ANYWHERE, { clear: size + 2, slides: false, ...more });
  const urgent = (nodes, text, colour, clear = 13) =>
    nodes.map((node, k) =>
      caption(node, text(node), colour, { bold: true, clear, optional: k >= MOST_NAMED_IN_A_CROWD }),
    );
  const machineText = ({ label, note }) =>
    note && (crowd <= MEASURED || note === "tripped") ? `${label} ${note}` : label;
  const busText = (bus) =>
    (crowd <= MEASURED || alarmed.has(bus.bus)) && bus.voltage !== undefined ? `${brief(bus)} · ${fixed(bus.voltage, 2)} pu` : brief(bus);
  // Those that an alarm names come first, and then any other whose voltage is out of its band.
  const byNumber = new Map(buses.map((bus) => [bus.bus, bus]));
  const outOfBand = buses.filter(({ voltage }) => ["low", "high"].includes(levelOf(voltage))).map(({ bus }) => bus);
  const inAlarm = [...new Set([...alarmed, ...outOfBand])].map((bus) => byNumber.get(bus)).filter((bus) => bus && !bus.faulted);
  const kept = new Set(crowd <= NUMBERED ? inAlarm : inAlarm.slice(0, MOST_NAMED_IN_A_CROWD));
  const others = machines.filter(
    ({ name, parts, note }) => !parts && (crowd <= NUMBERED || plotted.includes(name) || note === "tripped"),
  );
  return [
    ...urgent(crosses, ({ text }) => text, look.high),
    ...urgent(
      machines.filter(({ parts }) => parts),
      machineText,
      trouble,
    ),
    ...urgent(gaps, ({ text }) => text, look.ink, crowd > 10 * NUMBERED ? 34 : 13),
    ...urgent(found ? [found] : [], ({ label }) => capital(label), look.ink),
    ...[...kept].map((bus) => caption(bus, busText(bus), look.ink, { bold: alarmed.has(bus.bus) })),
    ...others.map((machine) =>
      caption(machine, machineText(machine), look.ink, { bold: true, optional: crowd > MEASURED || machines.length > NUMBERED }),
    ),
    ...buses
      .filter((bus) => crowd <= NUMBERED && !bus.faulted && bus.label !== found?.label && !kept.has(bus))
      .map((bus) => caption(bus, busText(bus), look.muted, { optional: true })),
  ];
}
