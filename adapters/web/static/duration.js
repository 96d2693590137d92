// Defines the units of time in milliseconds, and formats durations for all pages.

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const UNIT_MS = { days: DAY, hours: HOUR, minutes: MINUTE, seconds: SECOND };
const ENGLISH_SYMBOLS = { days: "d", hours: "h", minutes: "min", seconds: "s" };

const formatEnglishPart = (count, unit) => `${count} ${ENGLISH_SYMBOLS[unit]}`;

/**
 * Format the size of a duration, such as "45 s", "1 h 5 min" or "3 d 2 h".
 *
 * It is rounded to seconds below a minute, to minutes below two days, and to days and hours from there on.
 * `exact` keeps every unit down to seconds, for durations that are shown with their sum.
 * `useDays: false` goes on in hours and minutes. `formatPart(count, unit)` words one part in another language.
 */
export function formatDuration(milliseconds, { exact = false, useDays = true, formatPart = formatEnglishPart } = {}) {
  let rest = Math.abs(milliseconds);
  const showDays = useDays && (exact || Math.round(rest / MINUTE) * MINUTE >= 2 * DAY);
  if (!exact) {
    let precision = showDays ? HOUR : MINUTE;
    if (rest < 59.5 * SECOND) precision = SECOND;
    rest = Math.round(rest / precision) * precision;
  }
  const parts = [];
  for (const [unit, unitMs] of Object.entries(UNIT_MS)) {
    if (rest < unitMs || (unit === "days" && !showDays)) continue;
    parts.push(formatPart(Math.floor(rest / unitMs), unit));
    rest %= unitMs;
  }
  return parts.join(" ") || formatPart(0, "seconds");
}
