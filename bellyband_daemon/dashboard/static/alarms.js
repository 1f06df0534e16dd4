// The list of alarms, and of those that are over.

import { byId, fill, onTap, setText, syncChildren } from "./dom.js";
import { send } from "./server.js";
import { clockTime, count, joined, length, lengthWithin, place, toTheSecond } from "./words.js";

const PRIORITIES = ["high", "medium", "low"];
// A length in an apnea's message is that of the moment when it was sent.
const STALE_LENGTH = /^Apnea: no breath for \d+ s(; breathing again$|; )?/;
const HISTORY_SHOWN = 8; // each patient's review has the rest
const SILENCED_MS = 5 * 60 * 1000;
const UNANSWERED_SILENCED_MS = 60 * 1000; // its box may be alive, and the patient in trouble

// What no box can acknowledge, each screen silences for itself.
const silencedUntil = new Map();
const unanswered = new Set();

export function withSilences(alarms) {
  const marked = alarms.map((alarm) => ({ ...alarm, silenceable: alarm.local || unanswered.has(alarm.key) }));
  const keys = new Set(marked.filter((a) => a.silenceable && !a.acknowledged).map((a) => a.key));
  for (const key of unanswered) if (!keys.has(key)) unanswered.delete(key);
  for (const [key, ms] of silencedUntil) {
    if (!keys.has(key) || performance.now() > ms) silencedUntil.delete(key);
  }
  const silence = (alarm) => ({ ...alarm, acknowledged: true, silenced: true });
  // A fault that someone knows of makes way for those that nobody does.
  const rank = (alarm) => 2 * PRIORITIES.indexOf(alarm.priority) + Boolean(alarm.silenced && alarm.own);
  return marked
    .map((alarm) => (silencedUntil.has(alarm.key) ? silence(alarm) : alarm))
    .sort((one, other) => rank(one) - rank(other));
}

/** Folds alarms into the one that caused them, in the place of the most urgent. */
function grouped(alarms) {
  const byCause = new Map();
  for (const alarm of alarms) {
    const key = alarm.cause ?? alarm.key;
    byCause.set(key, [...(byCause.get(key) ?? []), alarm]);
  }
  return [...byCause].map(([key, members]) => ({
    ...members.find((member) => member.key === key),
    priority: members[0].priority,
    acknowledged: members.every((member) => member.acknowledged),
    effects: members.filter((member) => member.key !== key),
  }));
}

export const canAcknowledge = (alarm, readOnly) => !alarm.acknowledged && (alarm.local || !readOnly);

export async function acknowledge(alarm) {
  const keys = [alarm, ...(alarm.effects ?? [])].map((member) => member.key);
  if (alarm.silenceable) {
    const untilMs = performance.now() + (alarm.local ? SILENCED_MS : UNANSWERED_SILENCED_MS);
    for (const key of keys) silencedUntil.set(key, untilMs);
    return;
  }
  const command = { command: "acknowledge", box: alarm.box, id: alarm.id, effects: keys.length > 1 };
  if (!(await send(command, `${where(alarm)}: acknowledged`))) for (const key of keys) unanswered.add(key);
}

export const heading = (alarm) => (alarm.ended ? `${alarm.title}, ended` : alarm.title);

/** Colours an element by an alarm's priority, flashing until it is acknowledged. */
export function signal(element, alarm) {
  if (alarm) element.dataset.priority = alarm.priority;
  else delete element.dataset.priority;
  element.classList.toggle("flashing", Boolean(alarm && !alarm.acknowledged));
}

/** The running counter, and then the whole length. */
export function apneaLength({ kind, active, local, length_s, length_bound }, isOpen = true) {
  if (kind !== "apnea") return "";
  if (length_s === null) return active ? "" : "Length not known";
  if (!active) return `Lasted ${lengthWithin(length_s, length_bound)}`;
  return local || !isOpen ? `At least ${length(length_s)}` : `No breath for ${length(length_s)}`;
}

function where(alarm) {
  const { label, reader, box } = alarm;
  return joined(label, place(alarm), reader && `Reader ${reader}`, box) || "All patients";
}

function when({ began, ended }) {
  if (began && ended) return `${clockTime(began)} to ${toTheSecond(new Date(ended))}`;
  if (ended) return `until ${clockTime(ended)}`;
  return began ? `since ${clockTime(began)}` : "";
}

function handling({ acknowledged, acknowledged_by, paused, silenced }) {
  if (acknowledged && silenced) return "Acknowledged on this screen";
  if (acknowledged) return acknowledged_by ? `Acknowledged: ${acknowledged_by}` : "Acknowledged";
  return paused ? "Sound paused" : "";
}

function buttonWords({ silenceable, local, effects }) {
  if (silenceable && !local) return "Silence here";
  return effects.length ? "Acknowledge all" : "Acknowledge";
}

export function showAlarms(alarms, readOnly) {
  const cards = grouped(alarms);
  setText(byId("alarm-count"), cards.length ? count(cards.length, "alarm") : "No alarms");
  byId("alarms").classList.toggle("crowded", cards.length > 4);
  syncChildren(byId("alarms"), cards, "alarm", (row, alarm) => {
    const beds = alarm.effects.map((effect) => effect.label.replaceAll(" ", "\u00a0"));
    signal(row, alarm);
    fill(row, {
      ".what": heading(alarm),
      ".priority": alarm.priority,
      ".where": where(alarm),
      ".length": apneaLength(alarm),
      ".beds": beds.length ? `No signal from ${count(beds.length, "bed")}: ${beds.join(", ")}` : "",
      ".detail": alarm.message.replace(STALE_LENGTH, ""),
      ".when": joined(when(alarm), handling(alarm)),
      button: buttonWords(alarm),
    });
    row.classList.toggle("of-patient", Boolean(alarm.patient));
    row.querySelector("button").hidden = !canAcknowledge(alarm, readOnly);
    onTap(row.querySelector("button"), () => acknowledge(alarm));
  });
}

export function showHistory(history) {
  byId("earlier").hidden = !history.length;
  syncChildren(byId("history"), history.slice(0, HISTORY_SHOWN), "episode", (row, alarm) => {
    row.dataset.priority = alarm.priority;
    row.title = alarm.acknowledged ? handling(alarm) : "";
    fill(row, {
      ".what": `${alarm.title} · ${where(alarm)}`,
      ".when": joined(apneaLength(alarm, false), when(alarm)),
    });
  });
}

export function showNotices(notices) {
  byId("engineer").hidden = !notices.length;
  const items = [...new Set(notices)].map((key) => ({ key }));
  syncChildren(byId("notice"), items, "line", (row, { key }) => setText(row, key));
}
