// Asks the server for the whole ward twice a second, and trusts an answer only while it is young.
// Asking, unlike being told, lets the page date each answer by its own clock: an answer that sat
// in a stalled connection cannot pass for a new one.

import { showAlarms, showHistory, showNotices, withSilences } from "./alarms.js";
import { byId, setText } from "./dom.js";
import { chosenKey, openTile, refreshPanel } from "./panel.js";
import { ask } from "./server.js";
import { sound, soundUnlessCalledAgain } from "./sound.js";
import { showTiles } from "./tiles.js";
import { clockTime, count, joined } from "./words.js";

const POLL_MS = 500;
const ANSWER_TIMEOUT_MS = 1500;
const TRUSTED_MS = 3400; // one timeout is forgiven; the second, at 4 s, is not
const FROZEN_S = 5; // as the curtain in page.css

const SERVER_LOST = {
  key: "server",
  own: true,
  local: true,
  priority: "high",
  title: "Server lost",
  message: "This page cannot reach its server. No alarm can reach this screen.",
};

let ward = { title: "Ward view", boxes: {}, tiles: [], alarms: [], history: [], notices: [] };
let asked = null;

// One clock stands still while the device sleeps, and the other can be set back.
const now = () => [performance.now(), Date.now()];
const ageMs = (then) => Math.max(...now().map((ms, clock) => ms - then[clock]));

async function poll() {
  const started = now();
  try {
    [ward, asked] = [await ask("api/ward", {}, ANSWER_TIMEOUT_MS), started];
  } catch {
    // The last answer grows old, which is all that `draw` needs to know.
  }
}

/** Numbers go; the alarms last heard of stay. */
function withoutServer() {
  const lost = { condition: "lost", words: "No server", rate_bpm: null };
  const blank = ({ box, patient, label, occupied, admission, trend, trend_paused_s }) =>
    ({ box, patient, label, occupied, admission, trend, trend_paused_s, ...lost });
  return {
    ...ward,
    tiles: ward.tiles.map(blank),
    alarms: [SERVER_LOST, ...ward.alarms.map((alarm) => ({ ...alarm, local: true }))],
  };
}

function draw() {
  const shown = asked && ageMs(asked) < TRUSTED_MS ? ward : withoutServer();
  const alarms = withSilences(shown.alarms);
  const sounding = alarms.find((alarm) => !alarm.acknowledged && !alarm.paused);
  sound(sounding?.priority);
  showTiles(shown, alarms, chosenKey(), openTile);
  showAlarms(alarms, shown.read_only);
  showHistory(shown.history);
  showNotices(shown.notices);
  refreshPanel(shown, alarms);
  document.title = sounding ? `${sounding.title} – ${shown.title}` : shown.title;
  setText(byId("title"), shown.title);
  setText(byId("summary"), summary(shown.tiles));
  setText(byId("clock"), clockTime(Date.now()));
  flashInStep();
  holdBackCurtain();
}

function summary(tiles) {
  const having = (condition) => tiles.filter((tile) => tile.condition === condition).length;
  return joined(
    count(tiles.filter((tile) => tile.occupied).length, "patient"),
    having("lost") && `${count(having("lost"), "bed")} without data`,
    having("standby") && `${having("standby")} on standby`,
  );
}

function flashInStep() {
  for (const animation of document.getAnimations()) {
    if (animation.animationName === "flash" && animation.startTime !== 0) animation.startTime = 0;
  }
}

/** The curtain and its sound run outside this thread, so they come even if it hangs. */
function holdBackCurtain() {
  byId("curtain").classList.toggle("restarted");
  soundUnlessCalledAgain(FROZEN_S);
}

function keepScreenOn() {
  if (!document.hidden) navigator.wakeLock?.request().catch(() => {});
}

function rememberName() {
  try {
    byId("name").value = localStorage.getItem("name") ?? "";
    byId("name").oninput = ({ target }) => localStorage.setItem("name", target.value);
  } catch {
    // A browser may forbid storage. The name then lasts as long as the page.
  }
}

rememberName();
keepScreenOn();
document.addEventListener("visibilitychange", () => {
  keepScreenOn();
  if (asked) draw(); // a phone may have suspended the page: blank it before it is seen
});

for (;;) {
  await poll();
  try {
    draw();
  } catch (error) {
    reportError(error); // the curtain falls unless a later answer can be drawn
  }
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
