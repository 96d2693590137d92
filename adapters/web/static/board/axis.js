// The time axis: round times on the shop's wall clock.

import { DAY, HOUR, MINUTE, SECOND, day, fromWall, month, timeOfDay, toWall } from "./time.js";
import { AXIS } from "./view.js";

const STEPS = [
  ...[5, 15, 30].map((count) => count * SECOND),
  ...[1, 2, 5, 10, 15, 30].map((count) => count * MINUTE),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR),
  ...[1, 2, 7, 14, 28, 91, 364, 1820].map((count) => count * DAY),
];
const A_MONDAY = 4 * DAY;
const LEAST_GAP = 58;

export function ticks(view) {
  const step = STEPS.find((each) => each * view.scale >= LEAST_GAP) ?? STEPS.at(-1);
  const found = [];
  const first = Math.floor((toWall(view.start) - A_MONDAY) / step) * step + A_MONDAY;
  for (let wall = first; wall <= toWall(view.end); wall += step) {
    const at = fromWall(wall);
    if (at === found.at(-1)?.at) continue; // An hour that the clocks skip.
    const [label, heading] = step < DAY ? [timeOfDay(at, step < MINUTE), day(at)] : [day(at, false), month(at)];
    found.push({ at, x: Math.round(view.x(at)), label, heading, major: heading !== found.at(-1)?.heading });
  }
  return found;
}

export function drawAxis(pen, view, marks, colours, now) {
  pen.fillStyle = colours.card;
  pen.fillRect(0, 0, view.width, AXIS);
  pen.fillStyle = colours.line;
  pen.fillRect(0, AXIS - 1, view.width, 1);
  pen.font = `12px ${colours.font}`;
  pen.fillStyle = colours.muted;
  for (const { x, label } of marks) {
    if (x < view.left) continue;
    pen.fillRect(x, AXIS - 6, 1, 5);
    const fits = x + 3 + pen.measureText(label).width <= view.width;
    if (fits && Math.abs(x + 18 - view.x(now)) > 42) pen.fillText(label, x + 3, AXIS - 13);
  }
  pen.font = `600 13px ${colours.font}`;
  pen.fillStyle = colours.ink;
  const headings = marks.filter((mark) => mark.major);
  headings.forEach(({ x, heading }, index) => {
    const from = Math.max(x, view.left) + 3;
    if ((headings[index + 1]?.x ?? view.width) - from > pen.measureText(heading).width + 6) pen.fillText(heading, from, 12);
  });
}

export function drawPresent(pen, view, colours, now) {
  const x = Math.round(view.x(now));
  if (x < view.left || x > view.width) return;
  pen.fillStyle = colours.accent;
  pen.fillRect(x - 1, AXIS - 4, 2, 4);
  pen.beginPath();
  pen.roundRect(x - 22, AXIS - 22, 44, 18, 9);
  pen.fill();
  pen.fillStyle = colours.card;
  pen.font = `600 12px ${colours.font}`;
  pen.textAlign = "center";
  pen.fillText(timeOfDay(now), x, AXIS - 12);
  pen.textAlign = "left";
}
