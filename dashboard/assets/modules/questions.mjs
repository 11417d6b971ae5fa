// Asking the monitor's archive a question, and waiting for its answer.
import { address, get } from "./stream.mjs";

const PATIENCE_MS = { export: 360_000 };
const USUAL_PATIENCE_MS = 60_000;
const [FIRST_POLL_MS, SLOWEST_POLL_MS] = [40, 500];

const pause = (milliseconds) => new Promise((done) => setTimeout(done, milliseconds));

/** The answer with its `id`, or `{ refusal }` with a sentence for the operator. It never throws. */
export async function ask(query) {
  try {
    const body = JSON.stringify({ id: "", ...query });
    const sent = await fetch(address("archive"), { method: "POST", headers: { "Content-Type": "application/json" }, body });
    const id = await sent.text();
    if (!sent.ok) return { refusal: id };
    const deadline = performance.now() + (PATIENCE_MS[query.what] ?? USUAL_PATIENCE_MS);
    for (let wait = FIRST_POLL_MS; performance.now() < deadline; wait = Math.min(1.3 * wait, SLOWEST_POLL_MS)) {
      await pause(wait);
      const answer = await get("answer", { id });
      if (answer) return { ...answer, id };
    }
    return { refusal: "The monitor did not answer." };
  } catch {
    return { refusal: "The dashboard's server is unreachable." };
  }
}

/** As `ask`, but an answer is null if a newer question has been asked meanwhile. */
export function newestOnly() {
  let count = 0;
  return async (query) => {
    const own = ++count;
    const answer = await ask(query);
    return own === count ? answer : null;
  };
}
