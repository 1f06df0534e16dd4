// One sheet of paper about one patient. It has a tab of its own, because a print dialog stops
// the script of the page that opens it, and the ward view's must never stop.

import { byId, fill, setText, syncChildren } from "./dom.js";
import { around, lengthOf, longest, secondsOf, showFindings } from "./findings.js";
import { plotTrend, plotWaveform } from "./plots.js";
import { ask } from "./server.js";
import { count, day, inFull, joined, length, limitsInWords, place, tagName, toTheSecond } from "./words.js";

const APNEAS_LISTED = 12;
const OPEN_MS = 5 * 60 * 1000;

const query = Object.fromEntries(new URLSearchParams(location.search));
const moment = (timeS) => `${day(1000 * timeS)} ${toTheSecond(1000 * timeS)}`;

function showHeading(ward, tile, review) {
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const changedS = review.band_changes_s.at(-1);
  document.title = `Handover, ${tile.label}`;
  fill(document, {
    h1: tile.label,
    "#place": joined(ward.title, tile.box, place(tile)),
    "#stretch": `${inFull(1000 * review.from_s)} to ${inFull(1000 * review.to_s)} (${length(review.to_s - review.from_s)})`,
    "#stay": joined(
      tile.admitted && `Admitted ${inFull(new Date(tile.admitted))}`,
      tile.band && `band ${tagName(tile.band)}${changedS ? `, changed ${inFull(1000 * changedS)}` : ""}`,
    ),
    "#limits": tile.limits ? `${limitsInWords(tile.limits)}.` : "",
    "#made": `Made ${inFull(1000 * ward.now_s)}. Times are local (${zone}).`,
  });
}

function showAlarms({ pauses, alarms }) {
  const apneas = pauses.filter((pause) => pause.apnea);
  const worst = apneas.toSorted((a, b) => secondsOf(b) - secondsOf(a)).slice(0, APNEAS_LISTED);
  const rows = apneas.filter((apnea) => worst.includes(apnea)).map((apnea) => ({ ...apnea, key: String(apnea.began_s) }));
  const some = apneas.length > rows.length ? `: the ${rows.length} longest` : "";
  setText(byId("apnea-count"), apneas.length ? count(apneas.length, "apnea") + some : "No apnea was recorded");
  syncChildren(byId("apneas"), rows, "fact", (row, apnea) => fill(row, { dt: moment(apnea.began_s), dd: lengthOf(apnea) }));
  const titles = alarms.filter((alarm) => alarm.kind !== "apnea").map((alarm) => alarm.title);
  const tallies = [...new Set(titles)].map((title) => `${title} × ${titles.filter((one) => one === title).length}`);
  setText(byId("other-alarms"), `Other alarms: ${tallies.join(", ") || "none recorded"}.`);
}

async function showWaveform({ pauses }) {
  const worst = longest(pauses);
  byId("waveform").hidden = !worst;
  if (!worst) return;
  const wave = await ask("api/waveform", { ...query, ...around(worst) });
  const lack = !wave.values.length && "no waveform was recorded then";
  setText(byId("waveform-title"), joined(`Longest pause: ${moment(worst.began_s)}, ${lengthOf(worst)}`, lack));
  plotWaveform(byId("waveform-plot"), wave, around(worst), pauses);
}

byId("print").onclick = () => print();
byId("back").onclick = () => close(); // a room display may have no tabs to tap
setTimeout(() => close(), OPEN_MS);
try {
  const [review, ward] = [await ask("api/review", query), await ask("api/ward")];
  const isThisStay = (tile) => tile.box === query.box && tile.patient === query.patient && tile.occupied;
  const tile = ward.tiles.find(isThisStay);
  if (!tile) throw new Error("That patient is no longer in this bed.");
  byId("sheet").hidden = false;
  showHeading(ward, tile, review);
  plotTrend(byId("trend-plot"), review);
  showFindings(review);
  showAlarms(review);
  await showWaveform(review);
} catch (error) {
  byId("sheet").hidden = true;
  setText(byId("fault"), `The handover cannot be made. ${error.message}`);
}
