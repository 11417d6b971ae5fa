// Every channel's present reading under its name. It is fetched only while it is on view, since a grid may have thousands.
import { $, changed, element, empty, fill, span, table } from "./dom.mjs";
import { get } from "./stream.mjs";
import { clock, fixed } from "./words.mjs";

const search = element("input", { id: "reading-search", type: "search", placeholder: "Find a channel", ariaLabel: "Find a channel" });
const named = (name, state) => (state && state !== "normal" ? span("", `${name} `, span(`tag ${state}`, state)) : name);
const limited = (digits) => ({ name, value, limit }) => [
  named(name, limit !== null && Math.abs(value) > limit && "over"),
  fixed(value, digits),
  fixed(limit, digits),
];
const TABLES = {
  corridors: [["Corridor", "MW", "Limit"], limited(0)],
  angle_pairs: [["Angle", "Degrees", "Limit"], limited(1)],
  voltages: [
    ["Voltage", "kV", "pu", "Degrees", "Hz", "Hz/s"],
    ({ name, state, kv, pu, degrees, hz, rocof }) => [named(name, state), fixed(kv, 1), fixed(pu, 3), fixed(degrees, 1), fixed(hz, 3), fixed(rocof, 2)],
  ],
  flows: [["Flow", "MW", "Mvar"], ({ name, mw, mvar }) => [name, fixed(mw, 1), fixed(mvar, 1)]],
};
let fetching = false;

export async function listReadings(view) {
  if (fetching || $("readings").hidden || !changed("readings", view.name, view.epoch, view.parts.readings, search.value)) return;
  fetching = true;
  const readings = await get("readings", { find: search.value }).catch(() => null);
  fetching = false;
  const tables = Object.entries(TABLES).flatMap(([kind, [[first, ...units], cells]]) => {
    const headings = [`${first}, as at ${clock(view.parts.readings, 1)}`, ...units];
    const { rows = [], more } = readings?.[kind] ?? {};
    return [rows.length > 0 && table(headings, rows.map(cells)), more > 0 && empty(`And ${more} more. Find one by its name.`)];
  });
  const none = empty(readings ? "No channel has that in its name." : "No readings yet.");
  fill("reading-list", tables.some(Boolean) ? tables.filter(Boolean) : [none]);
}

export function wireReadings() {
  $("reading-box").prepend(search);
}
