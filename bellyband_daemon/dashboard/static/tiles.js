// One tile for each patient. Tiles keep their places, so a nurse knows where to look.

import { heading, signal } from "./alarms.js";
import { drawTrend, drawWave } from "./charts.js";
import { openControls } from "./controls.js";
import { byId, fill, syncChildren } from "./dom.js";

const TILE_ASPECT = 1.35;
const MIN_TILE_PX = 150;
const GRADES = { 0: "No signal", 1: "Poor signal", 2: "Fair signal", 3: "Good signal" };

export function showTiles(ward, alarms) {
  const keyOf = ({ box, patient }) => `${box}/${patient}`;
  const foremost = new Map(alarms.filter((a) => a.patient).reverse().map((a) => [keyOf(a), a]));
  const tiles = ward.tiles.map((tile) => ({ ...tile, key: keyOf(tile) }));
  arrange(byId("tiles"), tiles.length);
  syncChildren(byId("tiles"), tiles, "tile", (element, tile) => {
    const alarm = foremost.get(tile.key);
    showReading(element, tile, alarm);
    signal(element, alarm);
    drawWave(element.querySelector(".wave"), tile.wave ?? [], ward.wave_s);
    const range = drawTrend(element.querySelector(".trend"), tile.trend, ward.trend_step_s);
    fill(element, { ".range": tile.rate_bpm === null ? "" : range }); // it could pass for a reading
    element.onclick = () => openControls(tile);
    element.onkeydown = (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      openControls(tile);
    };
  });
}

function showReading(element, tile, alarm) {
  const bars = barsOf(tile);
  element.dataset.condition = tile.condition;
  element.dataset.bars = bars ?? "";
  element.querySelector(".rate").classList.toggle("long", tile.rate_bpm >= 100);
  element.querySelector(".paused").hidden = !countdown(tile);
  fill(element, {
    h2: tile.patient,
    ".box": tile.box,
    ".state": alarm ? heading(alarm) : tile.words,
    ".rate": String(tile.rate_bpm ?? "--"),
    ".unit": caption(tile, alarm),
    ".grade": GRADES[bars] ?? "",
    ".paused": countdown(tile),
  });
}

/** An alarm takes the place of the state, which then moves under the number. */
function caption({ rate_bpm, condition, words }, alarm) {
  if (rate_bpm !== null) return "breaths/min";
  if (condition === "standby") return "Not monitored";
  if (alarm) return words;
  return condition === "lost" ? "No data" : "";
}

/** In a pause, quality is not a grade of the signal, and must not suggest a loose band. */
function barsOf({ condition, quality, words }) {
  if (condition !== "breathing" && condition !== "unsure") return null;
  if (words === "No signal") return 0;
  return 1 + (quality >= 0.4) + (quality >= 0.7);
}

function countdown({ paused_for_s, standby_for_s }) {
  if (standby_for_s) return `Resumes in ${Math.ceil(standby_for_s / 60)} min`;
  return paused_for_s ? `Sound paused ${minutes(paused_for_s)}` : "";
}

function minutes(seconds) {
  const whole = Math.ceil(seconds);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

/** Picks the number of columns that makes tiles largest with every patient on the screen. */
function arrange(grid, count) {
  const { clientWidth: width, clientHeight: height } = grid;
  const size = (columns) =>
    Math.min(width / columns / TILE_ASPECT, height / Math.ceil(count / columns));
  let best = 1;
  for (let columns = 2; columns <= Math.min(count, width / MIN_TILE_PX); columns++) {
    if (size(columns) > size(best)) best = columns;
  }
  grid.style.setProperty("--columns", best);
}
