// The panel that opens on a tile: acknowledge, pause, standby and resume.

import { acknowledge, canAcknowledge } from "./alarms.js";
import { send } from "./commands.js";
import { byId, setText, syncChildren } from "./dom.js";

const OPEN_MS = 20000; // left open, it would hide other patients

const dialog = byId("controls");
let chosen = null;
let latest;
let closing;

export function openControls({ box, patient }) {
  chosen = { box, patient, confirming: false };
  refreshControls(...latest);
  dialog.showModal();
  clearTimeout(closing);
  closing = setTimeout(() => dialog.close(), OPEN_MS);
}

export function refreshControls(ward, alarms) {
  latest = [ward, alarms];
  const isChosen = (item) => item.box === chosen?.box && item.patient === chosen?.patient;
  const tile = ward.tiles.find(isChosen);
  if (!tile) return dialog.close();
  setText(byId("controls-title"), `${tile.patient} · ${tile.box}`);
  setText(byId("controls-state"), describe(tile));
  const actions = alarms
    .filter((alarm) => isChosen(alarm) && canAcknowledge(alarm, ward.read_only))
    .map((alarm) => closingAction(`Acknowledge: ${alarm.title}`, () => acknowledge(alarm)));
  if (!ward.read_only) actions.push(...patientActions(tile));
  syncChildren(byId("controls-buttons"), actions, "action", (button, action) => {
    setText(button, action.key);
    button.classList.toggle("grave", Boolean(action.grave));
    button.onclick = (event) => event.detail < 2 && action.run();
  });
}

function describe({ words, limits }) {
  if (!limits) return `${words}.`;
  const { rate_low_bpm: low, rate_high_bpm: high, apnea_s: apnea } = limits;
  return `${words}. Alarms below ${low} and above ${high} breaths/min, and after ${apnea} s without a breath.`;
}

function closingAction(key, act) {
  const run = () => {
    dialog.close();
    act();
  };
  return { key, run };
}

function patientActions({ box, patient, condition, paused_for_s }) {
  const action = (label, command, success) =>
    closingAction(label, () => send({ command, box, patient }, `${patient}: ${success}`));
  if (condition === "standby") return [action("Resume monitoring", "resume", "monitoring resumed")];
  const askAgain = () => {
    chosen.confirming = true;
    refreshControls(...latest);
  };
  return [
    paused_for_s
      ? action("End the pause", "resume", "alarm sound is on")
      : action("Pause alarm sound", "pause", "alarm sound paused"),
    chosen.confirming
      ? { ...action(`Confirm: stop monitoring ${patient}`, "standby", "not monitored"), grave: true }
      : { key: "Standby (band is off)", run: askAgain },
  ];
}
