// Times and lengths for a person. Every time is in the browser's time zone.

const format = (options) => new Intl.DateTimeFormat(undefined, { hourCycle: "h23", ...options }).format;
export const hourAndMinute = format({ hour: "2-digit", minute: "2-digit" });
export const toTheSecond = format({ hour: "2-digit", minute: "2-digit", second: "2-digit" });
export const day = format({ month: "short", day: "numeric" });
export const inFull = format({ dateStyle: "medium", timeStyle: "short" });

/** With the day, unless that is today. `stamp` is whatever `Date` takes. */
export function clockTime(stamp, time = toTheSecond) {
  const date = new Date(stamp);
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? time(date) : `${day(date)} ${time(date)}`;
}

export function length(seconds) {
  const whole = Math.round(seconds);
  const pair = (large, unit, small, smallUnit) => `${large} ${unit}${small ? ` ${small} ${smallUnit}` : ""}`;
  if (whole < 120) return `${whole} s`;
  if (whole < 600) return pair(Math.floor(whole / 60), "min", whole % 60, "s");
  const minutes = Math.round(whole / 60);
  return minutes < 60 ? `${minutes} min` : pair(Math.floor(minutes / 60), "h", minutes % 60, "min");
}

export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
export const joined = (...parts) => parts.filter(Boolean).join(" · ");

/** A bed's id, where its label is a name such as "Twin B" that does not say which bed it is. */
export function place({ label, patient }) {
  const bare = (text) => text.toLowerCase().replace(/[\s_.-]/g, "");
  return patient && bare(label) !== bare(patient) ? patient : "";
}

/** `bound` says that the box did not see the whole of it. */
export function lengthWithin(seconds, bound) {
  return `${{ at_least: "at least ", at_most: "up to " }[bound] ?? ""}${length(seconds)}`;
}

/** An EPC in groups of four, and whole, as tags of one batch may differ anywhere. */
export const tagName = (epc) => epc.toUpperCase().match(/.{1,4}/g)?.join(" ") ?? "";

export function limitsInWords({ rate_low_bpm, rate_high_bpm, apnea_s }) {
  return `Alarms below ${rate_low_bpm} and above ${rate_high_bpm} breaths/min, and after ${apnea_s} s without a breath`;
}
