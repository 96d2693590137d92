// Computes and draws the chart's time axis, with ticks at round times on the shop's wall clock.

import { DAY, HOUR, MINUTE, SECOND } from "../duration.js";
import { formatDay, formatMonth, formatTimeOfDay, fromWallTime, toWallTime } from "./time.js";
import { AXIS_HEIGHT_PX } from "./viewport.js";

const TICK_INTERVALS_MS = [
  ...[5, 15, 30].map((count) => count * SECOND),
  ...[1, 2, 5, 10, 15, 30].map((count) => count * MINUTE),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR),
  ...[1, 2, 7, 14, 28, 91, 364, 1820].map((count) => count * DAY),
];
/** The first Monday after the epoch. Ticks are counted from it, so that weekly ticks fall on Mondays. */
const FIRST_MONDAY_MS = 4 * DAY;
const MIN_TICK_GAP_PX = 58;
const MIN_LABEL_GAP_PX = 46;

/** Return the ticks in view, each `{ at, x, label, heading, major }`. A major tick begins a new day or month. */
export function computeTicks(view) {
  const interval = TICK_INTERVALS_MS.find((each) => each * view.scale >= MIN_TICK_GAP_PX) ?? TICK_INTERVALS_MS.at(-1);
  const ticks = [];
  const first = Math.floor((toWallTime(view.start) - FIRST_MONDAY_MS) / interval) * interval + FIRST_MONDAY_MS;
  const { end } = view;
  for (let wall = first; wall <= toWallTime(end); wall += interval) {
    // A tick in hidden time moves to the end of that time, and the ticks between are skipped.
    const at = view.timeScale.nextVisible(fromWallTime(wall));
    wall += Math.max(0, Math.floor((toWallTime(at) - wall) / interval)) * interval;
    const label = interval < DAY ? formatTimeOfDay(at, interval < MINUTE) : formatDay(at, false);
    const heading = interval < DAY ? formatDay(at) : formatMonth(at);
    const previous = ticks.at(-1);
    const tick = { at, x: Math.round(view.x(at)), label, heading, major: heading !== previous?.heading };
    // Ticks crowd around hidden time, and at an hour that the clocks skip.
    if (!previous || tick.x - previous.x >= MIN_LABEL_GAP_PX) ticks.push(tick);
    else if (tick.major && (!previous.major || previous.x < view.left)) ticks[ticks.length - 1] = tick;
  }
  return ticks;
}

/** Draw the axis above the chart. Labels that do not fit, or that the marker for now would cover, are left out. */
export function drawAxis(context, view, ticks, colours, now) {
  context.fillStyle = colours.card;
  context.fillRect(0, 0, view.width, AXIS_HEIGHT_PX);
  context.fillStyle = colours.line;
  context.fillRect(0, AXIS_HEIGHT_PX - 1, view.width, 1);
  context.font = `12px ${colours.font}`;
  context.fillStyle = colours.muted;
  for (const { x, label } of ticks) {
    if (x < view.left) continue;
    context.fillRect(x, AXIS_HEIGHT_PX - 6, 1, 5);
    const fits = x + 3 + context.measureText(label).width <= view.width;
    const clearOfNow = Math.abs(x + 18 - view.x(now)) > 42;
    if (fits && clearOfNow) context.fillText(label, x + 3, AXIS_HEIGHT_PX - 13);
  }
  context.font = `600 13px ${colours.font}`;
  context.fillStyle = colours.ink;
  const headings = ticks.filter((tick) => tick.major);
  headings.forEach(({ x, heading }, index) => {
    const from = Math.max(x, view.left) + 3;
    const room = (headings[index + 1]?.x ?? view.width) - from;
    if (room > context.measureText(heading).width + 6) context.fillText(heading, from, 12);
  });
}

/** Draw the current time on the axis, if it is in view. */
export function drawNowMarker(context, view, colours, now) {
  const x = Math.round(view.x(now));
  if (x < view.left || x > view.width) return;
  context.fillStyle = colours.accent;
  context.fillRect(x - 1, AXIS_HEIGHT_PX - 4, 2, 4);
  context.beginPath();
  context.roundRect(x - 22, AXIS_HEIGHT_PX - 22, 44, 18, 9);
  context.fill();
  context.fillStyle = colours.card;
  context.font = `600 12px ${colours.font}`;
  context.textAlign = "center";
  context.fillText(formatTimeOfDay(now), x, AXIS_HEIGHT_PX - 12);
  context.textAlign = "left";
}
