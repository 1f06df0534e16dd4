// Questions and commands for the server. A tile changes only when the box says so.

import { byId, setText } from "./dom.js";

const COMMAND_TIMEOUT_MS = 8000; // longer than the server waits for the box
const SHOWN_MS = { done: 4000, failed: 15000 };

let hiding;

/** Leaves out any login in the page's own address, which `fetch` would refuse. */
export function address(path, query = {}) {
  const url = new URL(path, location.origin + location.pathname);
  url.search = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null));
  return url;
}

async function call(url, timeoutMs, options) {
  const signal = AbortSignal.timeout(timeoutMs);
  const response = await fetch(url, { ...options, signal }).catch(() => {
    throw new Error("No answer from the server. Check at the bedside.");
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

/** Throws an error whose message is for a person. */
export async function ask(path, query, timeoutMs = 15000) {
  return (await call(address(path, query), timeoutMs)).json();
}

export function post(command) {
  return call(address("api/command"), COMMAND_TIMEOUT_MS, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ ...command, name: byId("name").value }),
  });
}

/** Says `success` if the box carries the command out, or else why not. Returns which. */
export async function send(command, success) {
  try {
    await post(command);
    report("done", success);
    return true;
  } catch (error) {
    report("failed", `Failed: ${error.message}`);
    return false;
  }
}

/** Naming the admission keeps a command from reaching the bed's next patient. */
export function sendFor({ box, patient, admission, label }, command, success) {
  return send({ box, patient, ...(admission && { admission }), ...command }, `${label}: ${success}`);
}

function report(result, text) {
  const outcome = byId("outcome");
  setText(outcome, text);
  outcome.className = result;
  outcome.hidden = false;
  clearTimeout(hiding);
  hiding = setTimeout(() => (outcome.hidden = true), SHOWN_MS[result]);
}
