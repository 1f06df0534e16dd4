// One tile for each bed. Tiles keep their places, so a nurse knows where to look.

import { apneaLength, heading, signal } from "./alarms.js";
import { byId, fill, syncChildren } from "./dom.js";
import { drawTrend, drawWave } from "./traces.js";
import { joined, length, place } from "./words.js";

const TILE_ASPECT = 1.35;
const MIN_TILE_PX = 150;
const GRADES = { 0: "No signal", 1: "Poor signal", 2: "Fair signal", 3: "Good signal" };

export const bedKey = ({ box, patient }) => `${box}/${patient}`;
export const offers = (ward, box, command) => !ward.read_only && Boolean(ward.boxes[box]?.commands.includes(command));

export function showTiles(ward, alarms, chosenKey, open) {
  const foremost = new Map(alarms.filter((a) => a.patient).reverse().map((a) => [bedKey(a), a]));
  const tiles = ward.tiles.map((tile) => ({ ...tile, key: bedKey(tile) }));
  arrange(byId("tiles"), tiles.length);
  syncChildren(byId("tiles"), tiles, "tile", (element, tile) => {
    const alarm = foremost.get(tile.key);
    showReading(element, tile, alarm);
    signal(element, alarm);
    element.classList.toggle("chosen", tile.key === chosenKey);
    element.querySelector(".admit").hidden = tile.condition !== "empty" || !offers(ward, tile.box, "admit");
    drawWave(element.querySelector(".wave"), tile.wave ?? [], ward.wave_s);
    drawTrend(element.querySelector(".trend"), tile.trend, tile.trend_paused_s ?? [], ward.trend_step_s);
    element.onclick = () => open(tile);
    element.onkeydown = (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      open(tile);
    };
  });
}

function showReading(element, tile, alarm) {
  const bars = barsOf(tile);
  element.dataset.condition = tile.condition;
  element.dataset.bars = bars ?? "";
  element.querySelector(".rate").classList.toggle("long", tile.rate_bpm >= 100);
  fill(element, {
    h2: tile.label,
    ".box": joined(place(tile), tile.box),
    ".state": alarm ? heading(alarm) : stateWords(tile),
    ".rate": tile.condition === "empty" ? "" : String(tile.rate_bpm ?? "--"),
    ".unit": caption(tile, alarm),
    ".grade": GRADES[bars] ?? "",
    ".range": range(tile),
    ".paused": countdown(tile),
    ".counter": pauseWords(tile, alarm),
  });
}

export function stateWords({ words, condition, standby_s, standby_purpose }) {
  if (condition !== "standby" || !standby_s) return words;
  return `${standby_purpose ?? words}, ${length(standby_s)}`;
}

/** The alarm's length, where there is one, so that tile and card agree. */
export function pauseWords({ pause_s }, alarm) {
  if (pause_s != null && !(alarm?.kind === "apnea" && alarm.active && alarm.length_s)) {
    return `No breath for ${length(pause_s)}`;
  }
  return alarm ? apneaLength(alarm) : "";
}

/** An alarm takes the place of the state, which then moves under the number. */
function caption({ rate_bpm, condition, words }, alarm) {
  if (rate_bpm !== null) return "breaths/min";
  if (condition === "standby") return "Not monitored";
  if (alarm) return words;
  return condition === "lost" ? "No data" : "";
}

/** Without a number beside it, it could pass for a reading. */
function range({ rate_bpm, range_bpm }) {
  if (rate_bpm === null || !range_bpm) return "";
  return `${[...new Set(range_bpm)].join("–")} in last 2 min`;
}

/** In and just after a pause, quality is not a grade of the signal, and must not suggest a loose band. */
function barsOf({ condition, quality, reason }) {
  if (condition !== "breathing" && condition !== "unsure") return null;
  if (reason === "warming_up") return null;
  if (reason === "no_signal") return 0;
  return 1 + (quality >= 0.4) + (quality >= 0.7);
}

function countdown({ paused_for_s, standby_for_s }) {
  if (standby_for_s) return joined("Standby", `resumes in ${Math.ceil(standby_for_s / 60)} min`);
  if (!paused_for_s) return "";
  const whole = Math.ceil(paused_for_s);
  return `Sound paused ${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

/** Picks the number of columns that makes tiles largest with every bed on the screen. */
function arrange(grid, count) {
  const { clientWidth: width, clientHeight: height } = grid.parentElement;
  const size = (columns) =>
    Math.min(width / columns / TILE_ASPECT, height / Math.ceil(count / columns));
  let best = 1;
  for (let columns = 2; columns <= Math.min(count, width / MIN_TILE_PX); columns++) {
    if (size(columns) > size(best)) best = columns;
  }
  grid.style.setProperty("--columns", best);
}
