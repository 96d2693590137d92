// Times on the shop's wall clock, whatever the browser's zone is, and lengths of time in words.

export const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
/** The values of a shop's `time_unit`. */
export const UNITS = { s: SECOND, min: MINUTE, h: HOUR };
const WEEKDAYS = "Sun Mon Tue Wed Thu Fri Sat".split(" ");
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const QUARTER = 15 * MINUTE;
const offsets = new Map();
let zone, parts;

export function useZone(name) {
  if (name === zone) return;
  const fields = ["year", "month", "day", "hour", "minute", "second"].map((field) => [field, "numeric"]);
  parts = new Intl.DateTimeFormat("en-US", { timeZone: name, hourCycle: "h23", ...Object.fromEntries(fields) });
  zone = name;
  offsets.clear();
}
useZone("UTC");

/** How far the wall clock is ahead of UTC. Clocks change on quarter hours, and Intl is too slow for every frame. */
function offset(instant) {
  const quarter = Math.floor(instant / QUARTER) * QUARTER;
  if (!offsets.has(quarter)) {
    if (offsets.size > 20_000) offsets.clear();
    const at = Object.fromEntries(parts.formatToParts(quarter).map((part) => [part.type, Number(part.value)]));
    offsets.set(quarter, Date.UTC(at.year, at.month - 1, at.day, at.hour, at.minute, at.second) - quarter);
  }
  return offsets.get(quarter);
}

/** A wall-clock reading is kept as the instant at which UTC shows the same. */
export const toWall = (instant) => instant + offset(instant);
export const fromWall = (wall) => wall - offset(wall - offset(wall));

const iso = (instant) => new Date(toWall(instant)).toISOString();
export const timeOfDay = (instant, seconds = false) => iso(instant).slice(11, seconds ? 19 : 16);
/** The value of a datetime-local field. The daemon reads it in the shop's zone. */
export const fieldValue = (instant) => (instant == null ? "" : iso(instant).slice(0, 16));
export const fromField = (value) => fromWall(Date.parse(`${value}Z`));
/** A time of the public API, which is RFC 3339 or null. */
export const instantOf = (text) => (text === null ? null : Date.parse(text));

export function day(instant, weekday = true) {
  const wall = new Date(toWall(instant));
  return `${weekday ? `${WEEKDAYS[wall.getUTCDay()]} ` : ""}${wall.getUTCDate()} ${MONTHS[wall.getUTCMonth()]}`;
}

export function month(instant) {
  const wall = new Date(toWall(instant));
  return `${MONTHS[wall.getUTCMonth()]} ${wall.getUTCFullYear()}`;
}

export const moment = (instant) => `${day(instant)} ${timeOfDay(instant)}`;
/** A due time. That of a whole day is its end, which is not shown as the next day. */
export const deadline = (instant) => (toWall(instant) % DAY ? moment(instant) : `${day(instant - 1)} 24:00`);
export const period = (start, end) => `${moment(start)} – ${day(start) === day(end) ? timeOfDay(end) : moment(end)}`;

export function length(milliseconds) {
  const size = Math.abs(milliseconds);
  if (size < 59.5 * SECOND) return `${Math.round(size / SECOND)} s`;
  const [minutes, hours] = [Math.round(size / MINUTE), Math.round(size / HOUR)];
  const pair = (large, unit, small, lesser) => `${large} ${unit}${small ? ` ${small} ${lesser}` : ""}`;
  if (minutes < 60) return `${minutes} min`;
  if (minutes < 48 * 60) return pair(Math.floor(minutes / 60), "h", minutes % 60, "min");
  return pair(Math.floor(hours / 24), "d", hours % 24, "h");
}

/** For lengths that stand in a sum: nothing is rounded away. */
export function exactLength(milliseconds) {
  const amounts = { d: milliseconds / DAY, h: (milliseconds % DAY) / HOUR, min: (milliseconds % HOUR) / MINUTE, s: (milliseconds % MINUTE) / SECOND };
  return Object.entries(amounts).flatMap(([unit, amount]) => (amount >= 1 ? `${Math.floor(amount)} ${unit}` : [])).join(" ") || "0 s";
}
