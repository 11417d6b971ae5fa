// The events that the monitor applied or detected, and the operations of protection that it foresees.
import { changed, element, empty, fill, span, table } from "./dom.mjs";
import { capital, clock, isGuess, percent } from "./words.mjs";

function knownHow(origin, operator) {
  if (origin === "foreseen") return span("tag", origin);
  if (!operator) return origin === "detected" ? "measured" : origin;
  return origin === "withdrawn" ? `by ${operator}, withdrawn` : `by ${operator}`;
}

export function listEvents({ parts: { events, foreseen } }) {
  if (!changed("events", events, foreseen)) return;
  const rows = [...(events ?? []), ...(foreseen ?? [])]
    .toReversed()
    .map(({ t, description, origin, confidence, runners_up: others, operator, reason }) => [
      clock(t, 3),
      reason ? span("", element("s", {}, capital(description)), element("p", {}, capital(reason))) : capital(description),
      isGuess(origin, confidence) ? span("tag", `${origin}, ${percent(confidence)} sure`) : knownHow(origin, operator),
      others.map(([events, share]) => `${events} (${percent(share)})`).join("; "),
    ]);
  fill("event-list", [rows.length ? table(["Time", "Event", "Known how", "Runners-up"], rows) : empty("No events.")]);
}
