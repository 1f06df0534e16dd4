// One patient's last days: the trend, the figures, the alarms, and the waveform of any moment.

import { byId, fill, onTap, setText, syncChildren } from "./dom.js";
import { around, lengthOf, named, showFindings } from "./findings.js";
import { plotTrend, plotWaveform } from "./plots.js";
import { address, ask } from "./server.js";
import { clockTime, hourAndMinute, joined, tagName } from "./words.js";

const HOUR_S = 3600;
const SPANS_H = [1, 4, 12, 24, 72];
const USUAL_SPAN_S = 12 * HOUR_S;
const SHORTEST_SPAN_S = 120;
const REFRESH_MS = 10000;
const ALARMS_LISTED = 200;

const element = byId("review-sheet");
let stay; // box, patient and admission
let span; // its length, and its end, or null to follow the present
let nowS, longestS;
let shown, picked; // the review on the screen, and the event whose waveform is
let revealed; // the last pick that was scrolled to
let askedMs, asking;

export const reviewSheet = {
  element,
  open({ tile: { box, patient, admission }, ward }) {
    [stay, shown, picked] = [{ box, patient, admission }, null, null];
    [nowS, longestS] = [ward.now_s, ward.review_days * 24 * HOUR_S];
    element.classList.add("blank"); // what it holds is another patient's
    setText(byId("review-fault"), "");
    look(USUAL_SPAN_S, null);
  },
  refresh({ tile, ward }) {
    nowS = ward.now_s;
    const admitted = tile.admitted && `Admitted ${clockTime(tile.admitted, hourAndMinute)}`;
    const unnamed = !tile.admission && "This box cannot tell one patient from the next: check the dates.";
    setText(byId("stay-facts"), joined(admitted, tile.band && `band ${tagName(tile.band)}`, unnamed));
    if (!asking && performance.now() - askedMs > REFRESH_MS) load();
  },
};

function look(lengthS, endS) {
  const bounded = Math.max(SHORTEST_SPAN_S, Math.min(lengthS, longestS));
  const earliestEndS = Math.max(nowS - longestS, shown?.first_s ?? 0) + bounded;
  const boundedEndS = Math.max(endS ?? nowS, earliestEndS);
  span = { lengthS: bounded, endS: boundedEndS < nowS - 1 ? boundedEndS : null };
  const choices = [...new Set([...SPANS_H, longestS / HOUR_S])].map((hours) => ({ key: String(hours), hours }));
  syncChildren(byId("spans"), choices, "action", (button, { hours }) => {
    setText(button, hours > 72 ? `${hours / 24} days` : `${hours} h`);
    button.ariaPressed = !span.endS && span.lengthS === hours * HOUR_S;
    button.onclick = () => look(hours * HOUR_S, null);
  });
  load();
}

async function load() {
  const to_s = span.endS ?? nowS;
  const query = { ...stay, from_s: to_s - span.lengthS, to_s };
  const mine = (asking = ask("api/review", query).catch((error) => error));
  const review = await mine;
  if (mine !== asking) return;
  [asking, askedMs] = [null, performance.now()];
  const failed = review instanceof Error;
  setText(byId("review-fault"), failed ? `The review cannot be shown. ${review.message}` : "");
  element.classList.toggle("blank", failed);
  if (failed) return;
  shown = review;
  byId("handover").href = address("handover", query);
  showTrend();
  showFindings(review);
  showEvent(picked);
}

function showTrend() {
  const { from_s, to_s, trend } = shown;
  const stretch = `${clockTime(1000 * from_s, hourAndMinute)} to ${span.endS ? clockTime(1000 * to_s, hourAndMinute) : "now"}`;
  const hover = (n) => {
    const bpm = trend.mean_bpm[n];
    const reading = n != null && joined(clockTime(1000 * trend.times_s[n]), bpm ? `${Math.round(bpm)} breaths/min` : "no rate");
    setText(byId("trend-caption"), reading || stretch);
  };
  const zoom = (fromS, toS) => look(toS - fromS, toS);
  const pick = (timeS, reachS) => {
    const near = shown.pauses.filter((pause) => pause.began_s - reachS < timeS && timeS < pause.ended_s + reachS);
    showEvent(near.find((pause) => pause.apnea) ?? near[0] ?? { title: "Waveform", began_s: timeS, ended_s: timeS, moment: true });
  };
  hover(null);
  plotTrend(byId("trend-plot"), shown, { zoom, pick, hover });
}

/** Shows the waveform of what was picked; until something is, of the latest apnea. */
async function showEvent(choice) {
  picked = choice;
  const { alarms, pauses } = shown;
  const isChoice = (one) => (choice.id ? one.id === choice.id : one.began_s === choice.began_s);
  // The choice as it stands now: an apnea may have ended since.
  const event = choice ? ([...alarms, ...pauses].find(isChoice) ?? choice) : alarms.findLast((a) => a.kind === "apnea");
  listAlarms(event);
  byId("waveform").hidden = !event;
  if (!event) return;
  const [forReview, stretch] = [shown, around(event)];
  const wave = await ask("api/waveform", { ...stay, ...stretch }).catch((error) => error);
  if (choice !== picked || forReview !== shown) return;
  const lack = wave instanceof Error ? wave.message : !wave.values.length && "no waveform was recorded then";
  setText(byId("waveform-title"), joined(event.moment ? named(event) : `${named(event)}, ${lengthOf(event)}`, lack));
  plotWaveform(byId("waveform-plot"), lack ? { times_s: [], values: [] } : wave, stretch, pauses);
  if (choice && choice !== revealed) byId("waveform").scrollIntoView({ block: "nearest" });
  revealed = choice;
}

function listAlarms(current) {
  const { alarms } = shown;
  const rows = alarms.slice(-ALARMS_LISTED).reverse().map((alarm) => ({ ...alarm, key: alarm.id }));
  const older = alarms.length > rows.length ? ` (the last ${rows.length}; zoom in for others)` : "";
  setText(byId("review-alarm-count"), alarms.length ? `Alarms${older}` : "No alarms were recorded in this time");
  syncChildren(byId("review-alarms"), rows, "past-alarm", (row, alarm) => {
    row.dataset.priority = alarm.priority;
    fill(row, {
      ".time": clockTime(1000 * alarm.began_s),
      ".title": alarm.title,
      ".lasted": lengthOf(alarm),
      ".who": alarm.acknowledged_by ? `Acknowledged: ${alarm.acknowledged_by}` : "",
    });
    row.firstElementChild.ariaPressed = alarm.id === current?.id;
    onTap(row.firstElementChild, () => showEvent(alarm));
  });
}

// Buttons do on a phone what dragging does with a mouse.
for (const [id, scale, shift] of [["zoom-in", 0.5, -0.25], ["zoom-out", 2, 0.5], ["go-back", 1, -0.5], ["go-on", 1, 0.5]]) {
  byId(id).onclick = () => {
    if (!shown) return;
    const lengthS = shown.to_s - shown.from_s;
    const staysAtNow = scale < 1 && !span.endS;
    look(scale * lengthS, staysAtNow ? null : shown.to_s + shift * lengthS);
  };
}
