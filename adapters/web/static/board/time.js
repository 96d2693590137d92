// Converts and formats times on the shop's wall clock, whatever the browser's time zone is.
//
// An instant is in epoch milliseconds. A wall time is the instant at which a UTC clock shows the same reading.

import { DAY, HOUR, MINUTE, SECOND } from "../duration.js";

/** The length of each value of a shop's `time_unit`. */
export const TIME_UNIT_MS = { s: SECOND, min: MINUTE, h: HOUR };
const WEEKDAYS = "Sun Mon Tue Wed Thu Fri Sat".split(" ");
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const QUARTER_HOUR_MS = 15 * MINUTE;
const offsetCache = new Map();
let zone;
let zoneFormat;

/** Set the shop's time zone, by its IANA name, for all functions in this file. */
export function setTimeZone(name) {
  if (name === zone) return;
  const fields = ["year", "month", "day", "hour", "minute", "second"].map((field) => [field, "numeric"]);
  zoneFormat = new Intl.DateTimeFormat("en-US", { timeZone: name, hourCycle: "h23", ...Object.fromEntries(fields) });
  zone = name;
  offsetCache.clear();
}
setTimeZone("UTC");

/**
 * Return how far the wall clock is ahead of UTC.
 * Intl is too slow to call in every frame. Clocks change only on quarter hours, so the result is cached for each.
 */
function utcOffset(instant) {
  const quarter = Math.floor(instant / QUARTER_HOUR_MS) * QUARTER_HOUR_MS;
  if (!offsetCache.has(quarter)) {
    if (offsetCache.size > 20_000) offsetCache.clear();
    const at = Object.fromEntries(zoneFormat.formatToParts(quarter).map((part) => [part.type, Number(part.value)]));
    offsetCache.set(quarter, Date.UTC(at.year, at.month - 1, at.day, at.hour, at.minute, at.second) - quarter);
  }
  return offsetCache.get(quarter);
}

/** Convert an instant to a wall time. */
export function toWallTime(instant) {
  return instant + utcOffset(instant);
}

/** Convert a wall time to an instant. */
export function fromWallTime(wall) {
  return wall - utcOffset(wall - utcOffset(wall));
}

const wallIsoString = (instant) => new Date(toWallTime(instant)).toISOString();

/** Format an instant as "09:05", or as "09:05:30". */
export function formatTimeOfDay(instant, withSeconds = false) {
  return wallIsoString(instant).slice(11, withSeconds ? 19 : 16);
}

/** Return the value for a datetime-local input, or "" for null. The daemon reads it in the shop's zone. */
export function toInputValue(instant) {
  return instant == null ? "" : wallIsoString(instant).slice(0, 16);
}

/** Return the instant for the value of a datetime-local input. */
export function fromInputValue(value) {
  return fromWallTime(Date.parse(`${value}Z`));
}

/** Return the instant for an RFC 3339 time from the API, or null for null. */
export function parseInstant(text) {
  return text === null ? null : Date.parse(text);
}

/** Format an instant as "Mon 4 Mar", or as "4 Mar". */
export function formatDay(instant, withWeekday = true) {
  const wall = new Date(toWallTime(instant));
  const date = `${wall.getUTCDate()} ${MONTHS[wall.getUTCMonth()]}`;
  return withWeekday ? `${WEEKDAYS[wall.getUTCDay()]} ${date}` : date;
}

/** Format an instant as "Mar 2030". */
export function formatMonth(instant) {
  const wall = new Date(toWallTime(instant));
  return `${MONTHS[wall.getUTCMonth()]} ${wall.getUTCFullYear()}`;
}

/** Format an instant as "Mon 4 Mar 09:05". */
export function formatDateTime(instant) {
  return `${formatDay(instant)} ${formatTimeOfDay(instant)}`;
}

/** Return whether an instant is a midnight on the wall clock. */
export function isDayEnd(instant) {
  return toWallTime(instant) % DAY === 0;
}

/** Format a due time. Midnight is shown as 24:00 of the day that it ends. */
export function formatDeadline(instant) {
  return isDayEnd(instant) ? `${formatDay(instant - 1)} 24:00` : formatDateTime(instant);
}

/** Format a due time as briefly as possible: as its day alone if it is that day's end. */
export function formatDueDate(instant) {
  return isDayEnd(instant) ? formatDay(instant - 1) : formatDateTime(instant);
}

/** Format a start and an end. The end's date is left out if it is the same. */
export function formatPeriod(start, end) {
  const isSameDay = formatDay(start) === formatDay(end);
  return `${formatDateTime(start)} – ${isSameDay ? formatTimeOfDay(end) : formatDateTime(end)}`;
}
