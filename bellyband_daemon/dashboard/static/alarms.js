// The list of alarms, and of those that are over.

import { send } from "./commands.js";
import { byId, clockTime, fill, setText, syncChildren } from "./dom.js";

const REMIND_MS = 5 * 60 * 1000;

// No box knows of the ward view's own alarms, so each screen acknowledges them for itself.
const acknowledgedAt = new Map();

export function withLocalAcknowledgements(alarms) {
  const keys = new Set(alarms.map((alarm) => alarm.key));
  for (const [key, ms] of acknowledgedAt) {
    if (!keys.has(key) || performance.now() - ms > REMIND_MS) acknowledgedAt.delete(key);
  }
  return alarms.map((alarm) =>
    alarm.own ? { ...alarm, acknowledged: acknowledgedAt.has(alarm.key) } : alarm,
  );
}

export const canAcknowledge = (alarm, readOnly) => !alarm.acknowledged && (alarm.own || !readOnly);

export function acknowledge(alarm) {
  if (alarm.own) acknowledgedAt.set(alarm.key, performance.now());
  else send({ command: "acknowledge", box: alarm.box, id: alarm.id }, `${where(alarm)}: acknowledged`);
}

export const heading = (alarm) => (alarm.ended ? `${alarm.title}, ended` : alarm.title);

/** Colours an element by an alarm's priority, flashing until it is acknowledged. */
export function signal(element, alarm) {
  if (alarm) element.dataset.priority = alarm.priority;
  else delete element.dataset.priority;
  element.classList.toggle("flashing", Boolean(alarm && !alarm.acknowledged));
}

function where({ patient, reader, box }) {
  return [patient, reader && `reader ${reader}`, box].filter(Boolean).join(" · ") || "All patients";
}

function when({ began, ended }) {
  if (began && ended) return `${clockTime(began)} to ${clockTime(ended)}`;
  if (ended) return `until ${clockTime(ended)}`;
  return began ? `since ${clockTime(began)}` : "";
}

function handling({ acknowledged, acknowledged_by, paused }) {
  if (acknowledged) return acknowledged_by ? `Acknowledged: ${acknowledged_by}` : "Acknowledged";
  return paused ? "Sound paused" : "";
}

export function showAlarms(alarms, readOnly) {
  const count = alarms.length;
  setText(byId("alarm-count"), `${count || "No"} ${count === 1 ? "alarm" : "alarms"}`);
  byId("alarms").classList.toggle("crowded", count > 5);
  syncChildren(byId("alarms"), alarms, "alarm", (row, alarm) => {
    signal(row, alarm);
    fill(row, {
      ".what": heading(alarm),
      ".priority": alarm.priority,
      ".where": where(alarm),
      ".detail": alarm.message,
      ".when": [when(alarm), handling(alarm)].filter(Boolean).join(" · "),
    });
    row.title = alarm.message;
    const button = row.querySelector("button");
    button.hidden = !canAcknowledge(alarm, readOnly);
    // The second half of a double tap would land on whichever alarm moved up.
    button.onclick = (event) => event.detail < 2 && acknowledge(alarm);
  });
}

export function showHistory(history) {
  byId("earlier").hidden = !history.length;
  syncChildren(byId("history"), history, "episode", (row, alarm) => {
    row.dataset.priority = alarm.priority;
    fill(row, {
      ".what": `${alarm.title} · ${where(alarm)}`,
      ".when": when(alarm),
      ".detail": alarm.acknowledged ? handling(alarm) : "",
    });
  });
}
