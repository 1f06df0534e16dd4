// What opens on a tile: the patient's review, and one sheet for each thing that a nurse can do.
// It is no dialog, as that would cover the alarms.

import { acknowledge, canAcknowledge, heading, signal } from "./alarms.js";
import { admitSheet, bandSheet, freeBeds } from "./bands.js";
import { byId, fill, onTap, showButtons } from "./dom.js";
import { reviewSheet } from "./review.js";
import { sendFor } from "./server.js";
import { dischargeSheet, limitsSheet, standbySheet } from "./sheets.js";
import { bedKey, offers, pauseWords, stateWords } from "./tiles.js";
import { joined, limitsInWords, place } from "./words.js";

const IDLE_MS = 3 * 60 * 1000; // left open, it would hide the other patients' waveforms

// A sheet has an `element`, and may have `open(context)` and `refresh(context)`.
const SHEETS = [reviewSheet, admitSheet, bandSheet, limitsSheet, standbySheet, dischargeSheet];

const panel = byId("panel");
let chosen = null; // the tile as it was when tapped, or {} to admit to any bed
let sheet = null;
let ward, alarms;
let touchedMs = 0;
let scrolledTo = 0;

export const chosenKey = () => chosen && bedKey(chosen);

export function openTile(tile) {
  if (tile.occupied) open(tile, reviewSheet);
  else if (tile.condition === "empty" && offers(ward, tile.box, "admit")) open(tile, admitSheet);
}

function open(tile, next) {
  if (!chosen) scrolledTo = scrollY;
  [chosen, sheet, touchedMs] = [tile, next, performance.now()];
  for (const { element } of SHEETS) element.hidden = element !== sheet.element;
  document.body.classList.add("with-panel");
  panel.hidden = false;
  sheet.open?.(context(tile));
  refreshPanel(ward, alarms);
  scrollTo(0, 0);
  panel.scrollTo(0, 0);
  panel.focus({ preventScroll: true });
}

function close() {
  chosen = sheet = null;
  panel.hidden = true;
  document.body.classList.remove("with-panel");
  scrollTo(0, scrolledTo);
}

/** `done` closes the sheet that asked, and not one that was opened while the box answered. */
function context(tile) {
  const [asking, about] = [sheet, chosenKey()];
  return { tile, ward, done: () => sheet === asking && chosenKey() === about && close() };
}

export function refreshPanel(...latest) {
  [ward, alarms] = latest;
  byId("admit").hidden = !freeBeds(ward).length;
  if (!chosen) return;
  const tile = chosen.box ? ward.tiles.find((one) => bedKey(one) === chosenKey()) : {};
  const isSameStay = tile && tile.occupied === chosen.occupied && tile.admission === chosen.admission;
  if (!isSameStay || performance.now() - touchedMs > IDLE_MS) return close();
  const own = alarms.filter((alarm) => alarm.patient && bedKey(alarm) === chosenKey());
  showHeading(tile, own[0]);
  showButtons(byId("actions"), sheet === reviewSheet ? actions(tile, own) : []);
  sheet.refresh?.(context(tile));
}

function showHeading(tile, alarm) {
  const rate = tile.rate_bpm != null && `${tile.rate_bpm} breaths/min`;
  const reading = joined(alarm ? heading(alarm) : stateWords(tile), pauseWords(tile, alarm), rate);
  signal(panel.firstElementChild, alarm);
  panel.dataset.condition = tile.condition ?? "";
  fill(panel, {
    "#panel-title": tile.occupied ? tile.label : "Admit a patient",
    "#panel-state": tile.occupied ? reading : "",
    "#panel-facts": tile.occupied ? joined(place(tile), tile.box, tile.limits && limitsInWords(tile.limits)) : "",
    "#panel-close": sheet === reviewSheet ? "Close" : "Cancel",
  });
}

function actions(tile, own) {
  const acknowledgements = own
    .filter((alarm) => canAcknowledge(alarm, ward.read_only))
    .map((alarm) => ({ key: `Acknowledge: ${alarm.title}`, run: () => acknowledge(alarm), primary: true }));
  if (ward.read_only) return acknowledgements;
  const now = (key, command, success) => ({ key, run: () => (sendFor(tile, { command }, success), close()) });
  const then = (key, next) => ({ key, run: () => open(tile, next) });
  const isOnStandby = tile.condition === "standby";
  return [
    isOnStandby && { ...now("Resume monitoring", "resume", "monitoring resumed"), primary: true },
    !isOnStandby && !tile.paused_for_s && now("Pause alarm sound", "pause", "alarm sound paused"),
    !isOnStandby && tile.paused_for_s && now("End the pause", "resume", "alarm sound is on"),
    !isOnStandby && then("Standby", standbySheet),
    offers(ward, tile.box, "change_band") && then("Change band", bandSheet),
    offers(ward, tile.box, "set_limits") && tile.limits && then("Set limits", limitsSheet),
    offers(ward, tile.box, "discharge") && then("Discharge", dischargeSheet),
    ...acknowledgements, // last, so that no other button moves when an alarm comes
  ].filter(Boolean);
}

onTap(byId("panel-close"), close);
onTap(byId("admit"), () => open({}, admitSheet));
addEventListener("keydown", (event) => event.key === "Escape" && chosen && close());
for (const gesture of ["pointerdown", "keydown", "wheel"]) {
  addEventListener(gesture, () => (touchedMs = performance.now()), { passive: true });
}
