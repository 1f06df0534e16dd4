// A review in words and figures, for the screen and for the printed handover alike.

import { byId, setText, showFacts, syncChildren } from "./dom.js";
import { clockTime, length, lengthWithin } from "./words.js";

const AROUND_S = 60;
const LONGEST_WAVEFORM_S = 3600;
// By the colour that the chart draws each in.
const KEY = {
  breath: "Rate",
  muted: "Limits",
  high: "Apnea",
  pause: "Pause",
  medium: "Other alarm",
  unwatched: "Not monitored",
  text: "Band changed",
};
const UNWATCHED = { standby: "Standby", no_signal: "No signal", unsure: "Could not tell", unrecorded: "Not recorded" };

export const secondsOf = ({ began_s, ended_s }) => ended_s - began_s;
export const longest = (pauses) => pauses.reduce((a, b) => (a && secondsOf(a) >= secondsOf(b) ? a : b), null);
export const named = (event) => `${event.title ?? (event.apnea ? "Apnea" : "Pause")} at ${clockTime(1000 * event.began_s)}`;

export function lengthOf(event) {
  if (!event.whole && secondsOf(event) < 1) return "length not known";
  return lengthWithin(secondsOf(event), event.whole ? event.bound : "at_least");
}

/** From a minute before to a minute after. */
export function around({ began_s, ended_s }) {
  const from_s = began_s - AROUND_S;
  return { from_s, to_s: Math.min(ended_s + AROUND_S, from_s + LONGEST_WAVEFORM_S) };
}

/** Fills the page's key and its lists of facts. */
export function showFindings(review) {
  const { pauses, pause_counts: classes, seconds, periodic_share: periodic, usual_bpm: usual } = review;
  syncChildren(byId("key"), Object.keys(KEY).map((key) => ({ key })), "line", (item, { key }) => {
    item.style.setProperty("--mark", `var(--${key})`);
    setText(item, KEY[key]);
  });
  const worst = longest(pauses);
  const percent = 100 * periodic;
  showFacts(byId("breathing-facts"), [
    ["Apnea alarms", String(pauses.filter((pause) => pause.apnea).length)],
    ["Longest pause", worst ? lengthOf(worst) : "none seen"],
    ["Mean rate", review.mean_bpm === null ? "--" : `${Math.round(review.mean_bpm)}/min`],
    ["Usual range", usual ? `${[...new Set(usual.map(Math.round))].join("–")}/min` : "--"],
    ["Periodic breathing", periodic === null ? "--" : `${percent && percent < 1 ? "under 1" : Math.round(percent)}%`],
  ]);
  showFacts(
    byId("pause-facts"),
    classes.map(({ from_s, count }, n) => {
      const nextS = classes[n + 1]?.from_s;
      const name = !nextS ? `${from_s} s or more` : from_s ? `${from_s} to ${nextS - 1} s` : `Under ${nextS} s`;
      return [name, String(count)];
    }),
  );
  const amount = (timeS) => (timeS < 2 ? "none" : length(timeS)); // the last ticks are on their way
  showFacts(byId("time-facts"), [
    ["Monitored", amount(seconds.watched)],
    ...Object.entries(UNWATCHED).map(([key, name]) => [name, amount(seconds[key])]),
  ]);
}
