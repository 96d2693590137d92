// Formats numbers, durations and times in the page's language and the shop's time zone.

import { formatDuration } from "../duration.js";
import { language, t } from "../i18n.js";
import { now } from "../live.js";

const TIMESTAMP = /\b\d{4}-\d\d-\d\dT\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)/g;

const formatCache = new Map();
let timeZone = "UTC";

/** Set the shop's time zone, by its IANA name, for all functions in this file. */
export function setTimeZone(name) {
  timeZone = name;
}

function formatInstant(instant, options) {
  const key = JSON.stringify([language, timeZone, options]);
  const locale = language === "en" ? "en-GB" : language;
  if (!formatCache.has(key)) formatCache.set(key, new Intl.DateTimeFormat(locale, { timeZone, ...options }));
  return formatCache.get(key).format(new Date(instant));
}

/** Format an instant as "09:05". */
export function formatTimeOfDay(instant) {
  return formatInstant(instant, { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
}

const formatDate = (instant) => formatInstant(instant, { day: "numeric", month: "short" });

/** Format an instant as "4 Mar 09:05". */
export function formatDateTime(instant) {
  return `${formatDate(instant)} ${formatTimeOfDay(instant)}`;
}

/** Format an instant's date, or return "" if `reference` is on the same day. That is now by default. */
export function formatDateIfOther(instant, reference = now()) {
  return formatDate(instant) === formatDate(reference) ? "" : formatDate(instant);
}

/** Format an instant's time of day, with its date unless `reference` is on the same day. */
export function formatTime(instant, reference) {
  return `${formatDateIfOther(instant, reference)} ${formatTimeOfDay(instant)}`.trim();
}

/** Return a text from the daemon with each RFC 3339 timestamp in it formatted as `formatTime` does. */
export function formatTimesIn(text) {
  return text.replace(TIMESTAMP, (timestamp) => (Date.parse(timestamp) ? formatTime(timestamp) : timestamp));
}

/** Format a due time. Midnight is shown as 24:00 of the day that it ends. */
export function formatDeadline(instant) {
  const timeOfDay = formatTimeOfDay(instant);
  // The separator is a colon or a dot, depending on the language.
  if (!/^00.00$/.test(timeOfDay)) return formatTime(instant);
  return `${formatDateIfOther(new Date(instant) - 1)} ${timeOfDay.replace("00", "24")}`.trim();
}

/** Format a number with at most three decimals. */
export function formatNumber(value) {
  return value.toLocaleString(language, { maximumFractionDigits: 3 });
}

/** Format a job's counts as "Good 12 · Scrap 1". */
export function describeCounts({ done, scrap }) {
  return `${t("good")} ${formatNumber(done)}${scrap > 0 ? ` · ${t("scrap")} ${formatNumber(scrap)}` : ""}`;
}

/** Format a duration in the page's language. The message files have no unit above hours. */
export function formatLocalDuration(milliseconds) {
  return formatDuration(milliseconds, { useDays: false, formatPart: (count, unit) => t(unit, { count }) });
}
