// Numbers, lengths of time and times of day, in the page's language and the shop's zone.

import { now } from "../live.js";
import { language, t } from "../words.js";

const formats = new Map();
let timeZone = "UTC";

export function useZone(name) {
  timeZone = name;
}

function written(instant, options) {
  const key = JSON.stringify([language, timeZone, options]);
  const locale = language === "en" ? "en-GB" : language;
  if (!formats.has(key)) formats.set(key, new Intl.DateTimeFormat(locale, { timeZone, ...options }));
  return formats.get(key).format(new Date(instant));
}

export const clockTime = (instant) => written(instant, { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
const date = (instant) => written(instant, { day: "numeric", month: "short" });
export const dated = (instant) => `${date(instant)} ${clockTime(instant)}`;

/** The date, unless it is that of `beside`. */
export const day = (instant, beside = now()) => (date(instant) === date(beside) ? "" : date(instant));
export const time = (instant, beside) => `${day(instant, beside)} ${clockTime(instant)}`.trim();
/** A due time. That of a whole day is its end, which is not shown as the next day. */
export const deadline = (instant) =>
  /^00.00$/.test(clockTime(instant)) ? `${day(new Date(instant) - 1)} ${clockTime(instant).replace("00", "24")}`.trim() : time(instant);

export const number = (value) => value.toLocaleString(language, { maximumFractionDigits: 3 });

export function length(seconds) {
  if (seconds < 59.5) return t("seconds", { count: Math.round(seconds) });
  const minutes = Math.round(seconds / 60);
  const parts = { hours: Math.floor(minutes / 60), minutes: minutes % 60 };
  return Object.entries(parts).flatMap(([unit, count]) => (count ? t(unit, { count }) : [])).join(" ");
}
