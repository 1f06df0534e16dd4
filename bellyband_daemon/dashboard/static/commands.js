// Sends a command and reports the box's answer. A tile changes only when the box says so.

import { byId, setText } from "./dom.js";

const TIMEOUT_MS = 8000; // longer than the server waits for the box
const SHOWN_MS = { done: 4000, failed: 15000 };

let hiding;

/** `success` is what to say if the box carries it out. */
export async function send(command, success) {
  try {
    const response = await fetch(new URL("api/command", location.origin + location.pathname), {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify({ ...command, name: byId("name").value }),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    if (response.ok) report("done", success);
    else report("failed", `Failed: ${await response.text()}`);
  } catch {
    report("failed", "Failed: No answer from the server. Check at the bedside.");
  }
}

function report(result, text) {
  const outcome = byId("outcome");
  setText(outcome, text);
  outcome.className = result;
  outcome.hidden = false;
  clearTimeout(hiding);
  hiding = setTimeout(() => (outcome.hidden = true), SHOWN_MS[result]);
}
