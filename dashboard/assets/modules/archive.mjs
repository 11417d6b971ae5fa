// The archive's panel: any period and channels, and from there a review or a download.
import { colourOf, drawArchive, plotHosts, takeZoom } from "./archive_plots.mjs";
import { $, changed, element, fill, setPressed, setText, setVisible, span } from "./dom.mjs";
import { ask, newestOnly } from "./questions.mjs";
import { closeReview, openReview } from "./review.mjs";
import { address } from "./stream.mjs";
import { look } from "./theme.mjs";
import { clock, date } from "./words.mjs";

const MOST_CHANNELS = 12;
const ZOOM_DELAY_MS = 250;
const LATEST = { Minute: 60, Hour: 3600, Day: 86_400, Week: 604_800 };
const FORMATS = { csv: "CSV", cff: "COMTRADE", parquet: "Parquet", "jsonl.gz": "Recording" };
// Seconds that are shown before and after an event.
const ROUND_AN_EVENT = [10, 30];

const askForTrend = newestOnly();
let channels = [];
let chosen = [];
let trend = null;
let range = null;
let zoomTimer;

const isOpen = () => !$("archive-panel").hidden;
const exact = (t) => new Date(Math.round(1000 * t)).toISOString().replace("T", " ").replace(/(\.000)?Z/, "");
const button = (text, onclick, more) => element("button", { type: "button", onclick, ...more }, text);

export function showArchive(live) {
  if (changed("archive of grid", live.name) && live.name) {
    if (channels.length) open(false);
    [channels, chosen, trend, range] = [[], [], null, null];
  }
  if (!isOpen()) return;
  const zoomed = takeZoom();
  if (zoomed) {
    range = zoomed;
    clearTimeout(zoomTimer);
    zoomTimer = setTimeout(load, ZOOM_DELAY_MS, ...zoomed);
  }
  if (changed("archive channels", chosen, look.revision)) listChosen();
  drawArchive(trend, range, chosen);
}

/** Opens the panel on the time round a date. */
export const openArchiveAt = (when) => open(true, when - ROUND_AN_EVENT[0], when + ROUND_AN_EVENT[1]);

async function open(on, ...period) {
  $("page").toggleAttribute("data-archive", on);
  setVisible("archive-panel", on);
  setPressed("archive", on);
  if (!on) return;
  closeReview();
  if (period.length) return (await readContents()) && load(...period);
  if (trend) return readContents();
  return showLatest(LATEST.Hour, { clipped: true });
}

async function readContents() {
  const { contents, refusal } = await ask({ what: "contents" });
  if (refusal) return void tell(refusal, true);
  channels = contents.channels;
  setText("archive-extent", `${date(contents.start)} to ${date(contents.end)}`);
  $("archive-names").replaceChildren(...channels.map(({ name }) => element("option", { value: name })));
  const first = (kind, count) => channels.filter(({ channel }) => channel.startsWith(kind)).slice(0, count);
  if (!chosen.length) chosen = [...first("bus", 3), ...first("branch", 1)].map(({ channel }) => channel);
  return contents;
}

async function showLatest(seconds, { clipped } = {}) {
  const typed = $("archive-from").value;
  const contents = await readContents();
  // The operator may have begun to type a time while the panel was opening.
  if (!contents || typed !== $("archive-from").value) return;
  const start = contents.end - seconds;
  await load(clipped ? Math.min(Math.max(start, contents.start), contents.end - 1) : start, contents.end);
}

/** `start` and `end` are dates, or text as the operator typed it. */
async function load(start, end) {
  const inputs = [$("archive-from"), $("archive-to")];
  const typed = inputs.map(({ value }) => value);
  const submitted = typeof start === "string";
  tell("Reading the archive…");
  const answer = await askForTrend({ what: "trend", start: String(start), end: String(end), channels: chosen });
  if (!answer) return;
  // Curves of another period must not stand under the times that were asked for.
  trend = answer.trend ?? null;
  range = trend && [trend.start, trend.end];
  for (const id of ["archive-review", "archive-download"]) $(id).disabled = !trend;
  fill("archive-marks", trend?.marks.map(markRow) ?? []);
  if (!trend) return tell(answer.refusal, true);
  const editing = inputs.some((input, k) => input.value !== typed[k] || (!submitted && input === document.activeElement));
  if (!editing) inputs.forEach((input, k) => (input.value = exact(range[k])));
  tell(describe(trend), !trend.series.length);
}

function describe({ series, step, reference }) {
  if (!chosen.length) return "Add a channel to plot.";
  if (!series.length) return "The archive has no readings of these channels in this period.";
  const covered = step >= 120 ? `${step / 60} min` : `${+step.toPrecision(2)} s`;
  const detail = step ? `Each point is the mean and range of ${covered}.` : "Each point is one frame.";
  return `${detail}${reference && series.some(({ quantity }) => quantity === "angle") ? ` Angles are from ${reference}.` : ""}`;
}

function tell(words, failed = false) {
  setText("archive-status", words);
  $("archive-status").classList.toggle("outcome", failed);
}

function markRow({ date: when, text, priority }) {
  const time = span("when", `${date(when).slice(0, 11)}${clock(when)}`);
  const row = button("", () => load(when - ROUND_AN_EVENT[0], when + ROUND_AN_EVENT[1]), { className: priority ?? "" });
  row.append(time, span(priority ? "chip" : "", priority ?? "event"), span("", text));
  return row;
}

function choose(list) {
  chosen = list;
  if (range) load(...range);
}

function listChosen() {
  const chips = chosen.map((channel) => {
    const name = channels.find((each) => each.channel === channel)?.name ?? channel;
    const chip = button("", () => choose(chosen.filter((each) => each !== channel)), { ariaLabel: `Remove ${name}` });
    const swatch = span("swatch");
    swatch.style.background = colourOf(chosen, channel);
    chip.append(swatch, `${name} ×`);
    return chip;
  });
  fill("archive-chosen", chips);
}

function addChannel({ target }) {
  const words = target.value.trim().toLowerCase();
  if (!words) return;
  const named = (test) => channels.find(({ name, channel }) => [name, channel].some((each) => test(each.toLowerCase())));
  const found = named((name) => name === words) ?? named((name) => name.includes(words));
  if (!found) return tell(`No channel is called “${target.value}”.`, true);
  if (chosen.length >= MOST_CHANNELS) return tell(`At most ${MOST_CHANNELS} channels are plotted. Remove one first.`, true);
  target.value = "";
  choose([...new Set([...chosen, found.channel])]);
}

async function download() {
  $("archive-download").disabled = true;
  tell("The monitor is writing the file…");
  const [start, end] = range.map(String);
  const { id, file, refusal } = await ask({ what: "export", start, end, format: $("archive-format").value });
  $("archive-download").disabled = !trend;
  if (refusal) return tell(refusal, true);
  element("a", { href: address("download", { id }), download: file }).click();
  tell(`Downloaded ${file}, with every channel.`);
}

function review() {
  const [start, end] = range;
  openReview({ id: `period/${start}/${end}`, date: start, start, end });
}

export function wireArchive() {
  const time = (id, label, placeholder) =>
    element("label", {}, label, element("input", { id, type: "text", placeholder, maxLength: 60, autocomplete: "off" }));
  const form = element(
    "form",
    {
      onsubmit: (event) => {
        event.preventDefault();
        load($("archive-from").value, $("archive-to").value);
      },
    },
    time("archive-from", "From", "2027-01-15 03:12 (UTC)"),
    time("archive-to", "To", "a minute later"),
    element("button", { id: "archive-show" }, "Show"),
  );
  const latest = Object.entries(LATEST).map(([name, seconds]) => button(name, () => showLatest(seconds)));
  $("archive-period").append(form, span("", "Latest"), ...latest);
  // An end that belongs to the last plot would only be in the way of a new start.
  $("archive-from").oninput = () => range && $("archive-to").value === exact(range[1]) && ($("archive-to").value = "");

  const adder = element("input", { id: "archive-add", type: "text", placeholder: "Add a channel", onchange: addChannel });
  adder.setAttribute("list", "archive-names");
  adder.ariaLabel = adder.placeholder;
  $("archive-channels").append(adder, element("datalist", { id: "archive-names" }), element("div", { id: "archive-chosen" }));
  $("archive-plots").append(...plotHosts());

  const formats = Object.entries(FORMATS).map(([value, name]) => element("option", { value }, name));
  $("archive-actions").append(
    button("Review", review, { id: "archive-review", disabled: true }),
    element("select", { id: "archive-format", ariaLabel: "Format of the download" }, ...formats),
    button("Download", download, { id: "archive-download", disabled: true }),
  );
  $("archive").onclick = () => open(!isOpen());
  $("archive-close").onclick = () => open(false);
  $("review-plots").onclick = ({ target }) => openArchiveAt(Number(target.value));
}
