// The top bar and the status band. The server chooses the words, so that all browsers agree.
import { allAlarms, needsAcknowledging } from "./alarms.mjs";
import { $, changed, element, fill, setText, setVisible, span } from "./dom.mjs";
import { switchGrid } from "./stream.mjs";
import { clock, isEpoch, percent } from "./words.mjs";

const UNKNOWN_LAMPS = { feed: [false, "unknown"], monitor: [false, "unknown"], broker: [false, "unknown"] };

export function showStatus(live, frozen) {
  const cutOff = { badge: "!", tone: "stale", title: `STALE: ${live.lost}`, detail: "Nothing here is live." };
  const { badge, tone, title, detail, figure, displaced } = live.lost ? cutOff : live.headline;
  const held = live.lost ? null : live.health.held;
  if (changed("tone", tone, badge, badge === "!" && tone !== "stale" && title)) {
    $("page").dataset.tone = tone;
    setText("announcer", title);
  }
  setText("badge", badge);
  setText("headline", title);
  $("headline").classList.toggle("long", title.length > 48);
  setText("detail", detail);
  if (changed("detail", detail)) $("detail").title = detail;
  setVisible("time-left", figure);
  setText("figure-label", figure?.[0] ?? "");
  setText("figure", figure?.[1] ?? "");

  // In a fault it would be the chance if protection never acted, which tells an operator nothing.
  const { assessment, band } = live.parts;
  const chance =
    ["!", "?", "…"].includes(badge) || assessment?.faulted ? null : (assessment?.probability ?? band?.probability);
  setVisible("chance", Number.isFinite(chance) && (chance > 0 || badge !== "I"));
  setText("probability", percent(chance ?? 0));

  const lamps = live.lost ? UNKNOWN_LAMPS : live.health.lamps;
  $("lamp-standby").parentElement.hidden = !lamps.standby;
  for (const [name, [well, word]] of Object.entries(lamps)) {
    setText(`lamp-${name}`, word);
    $(`lamp-${name}`).classList.toggle("failed", !well);
  }
  const holds = [
    frozen && `Plots frozen at ${clock(frozen.t ?? 0)}`,
    held && held !== "seeking" && `Not live: the stream has ${held}`,
  ].filter(Boolean);
  const notices = [displaced, ...live.notices].filter(Boolean);
  if (changed("notices", holds.join(), notices.join())) {
    const item = (className) => (text) => element("li", { className, title: text }, text);
    fill("notices", [...holds.map(item("hold")), ...notices.map(item(""))]);
  }
  showTopBar(live, badge === "F" ? "Fault" : title.split(":")[0]);
  if (changed("user", JSON.stringify(live.user), live.name) && live.user) showUser(live.user, live.name);
}

function showUser({ name, role, signed_in: signedIn }, grid) {
  setVisible("sign-out", signedIn);
  $("sign-out").action = `sign-out?${new URLSearchParams({ grid })}`;
  setText("user", name ? `${name} (${role})` : "");
  $("page").dataset.role = role;
  $("page").toggleAttribute("data-named", Boolean(name));
}

function showTopBar(live, state) {
  const title = `${state} · ${live.name || "no grid"} · swingwatch`;
  if (document.title !== title) document.title = title;
  setText("run-title", live.parts.playback?.title || (live.grid?.name !== live.name && live.grid?.name) || "");
  const date = isEpoch(live.t) ? new Date(live.t * 1000).toISOString().slice(0, 10) : null;
  // Hundredths are a blur at full speed, and would have the page laid out again at every update.
  const slow = live.health?.held || live.parts.playback?.speed < 1;
  const time = slow ? clock(live.t) : clock(Math.floor(live.t), 0);
  setText("clock", live.t === null ? "" : date ? `${date} ${time} UTC` : `t = ${time}`);
  if (!changed("grids", live.name, live.grids.join(), live.lost, live.parts.alarms, live.parts.elsewhere)) return;
  const waiting = allAlarms(live).filter(needsAcknowledging);
  const tallies = live.grids.map(([name]) => waiting.filter(({ grid }) => grid === name).length);
  if (!changed("grid buttons", live.name, live.grids.join(), live.lost, tallies.join())) return;
  const buttons = live.grids.map(([name, badge, tone], k) => {
    const state = live.lost ? span("chip stale", "!") : span(`chip ${tone}`, badge);
    const tally = name !== live.name && tallies[k] > 0 && span("tag", `${tallies[k]} to ack`);
    return element("button", { name, ariaCurrent: name === live.name, onclick: () => switchGrid(name) }, state, name, tally);
  });
  fill("grids", buttons);
}
