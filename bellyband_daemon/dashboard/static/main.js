// Asks the server for the whole ward twice a second, and trusts an answer only while it is young.
// Asking, unlike being told, lets the page date each answer by its own clock: an answer that sat
// in a stalled connection cannot pass for a new one.

import { showAlarms, showHistory, withLocalAcknowledgements } from "./alarms.js";
import { refreshControls } from "./controls.js";
import { byId, clockTime, setText } from "./dom.js";
import { sound, soundUnlessCalledAgain } from "./sound.js";
import { showTiles } from "./tiles.js";

const POLL_MS = 500;
const ANSWER_TIMEOUT_MS = 1500;
const TRUSTED_MS = 3400; // one timeout is forgiven; the second, at 4 s, is not
const FROZEN_S = 5; // as the curtain in page.css

const SERVER_LOST = {
  key: "server",
  own: true,
  priority: "high",
  title: "Server lost",
  message: "This page cannot reach its server. No alarm can reach this screen.",
};

let ward = { title: "Ward view", tiles: [], alarms: [], history: [], notice: "" };
let asked = null;

// One clock stands still while the device sleeps, and the other can be set back.
const now = () => [performance.now(), Date.now()];
const ageMs = (then) => Math.max(...now().map((ms, clock) => ms - then[clock]));

async function poll() {
  const started = now();
  try {
    const response = await fetch(new URL("api/ward", location.origin + location.pathname), {
      signal: AbortSignal.timeout(ANSWER_TIMEOUT_MS),
    });
    if (response.ok) [ward, asked] = [await response.json(), started];
  } catch {
    // The last answer grows old, which is all that `draw` needs to know.
  }
}

/** Numbers go; the alarms last heard of stay. */
function withoutServer() {
  const lost = { condition: "lost", words: "No server", rate_bpm: null };
  return {
    ...ward,
    tiles: ward.tiles.map(({ box, patient, trend }) => ({ box, patient, trend, ...lost })),
    alarms: [SERVER_LOST, ...ward.alarms],
  };
}

function draw() {
  const shown = asked && ageMs(asked) < TRUSTED_MS ? ward : withoutServer();
  const alarms = withLocalAcknowledgements(shown.alarms);
  const sounding = alarms.find((alarm) => !alarm.acknowledged && !alarm.paused);
  sound(sounding?.priority);
  showTiles(shown, alarms);
  showAlarms(alarms, shown.read_only);
  showHistory(shown.history);
  refreshControls(shown, alarms);
  document.title = sounding ? `${sounding.title} – ${shown.title}` : shown.title;
  setText(byId("title"), shown.title);
  setText(byId("summary"), summary(shown.tiles));
  setText(byId("notice"), shown.notice);
  setText(byId("clock"), clockTime(Date.now()));
  flashInStep();
  holdBackCurtain();
}

function summary(tiles) {
  const count = (condition) => tiles.filter((tile) => tile.condition === condition).length;
  return [
    `${tiles.length} ${tiles.length === 1 ? "patient" : "patients"}`,
    count("lost") && `${count("lost")} without data`,
    count("standby") && `${count("standby")} on standby`,
  ].filter(Boolean).join(" · ");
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
