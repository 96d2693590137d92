// The Gantt chart: when it is drawn, what lies under the pointer, and the machines' names beside it.

import { $, el, fill } from "../dom.js";
import { now } from "../live.js";
import { Painter } from "./paint.js";
import { atRisk, isOutdated, riskOf } from "./risk.js";
import { followed, state, watch } from "./state.js";
import { DAY, HOUR } from "./time.js";
import { AXIS, View } from "./view.js";
import { conditionTag, percent } from "./widgets.js";

export const canvas = $("#gantt");
export const view = new View();
/** `drag` is the operation in the planner's hand. `follow` is "plan", "now", or null once someone has moved the view. */
export const chart = { drag: null, follow: "plan" };

const painter = new Painter(canvas, view);
const names = $("#machines");
/** The pixels that a typical bar needs for its label. */
const READABLE = 46;
let frame = 0;
let lastPresent = 0;

export function redraw() {
  frame ||= requestAnimationFrame(draw);
}

export function draw() {
  frame = 0;
  if (!state.plan || state.page !== "plan") return;
  const order = followed();
  const risk = order && riskOf(order);
  view.rows = state.plan.machines.length;
  view.pan(0, 0);
  if (chart.follow === "now" && !chart.drag) view.start = present() - view.span * 0.08;
  const lit = order?.operations.length && !chart.drag ? new Set([order.id]) : state.matches;
  painter.paint({ plan: state.plan, now: present(), order, lit, drag: chart.drag, atRisk, risk: risk && { ...risk, outdated: isOutdated(order, risk) } });
  names.style.setProperty("--row", `${view.row}px`);
  names.style.setProperty("--scroll", `${-view.scroll}px`);
  lastPresent = present();
}

const present = () => (state.online ? now() : lastPresent || state.plan.generated_at);

/** Change the view by hand. */
export function move(change) {
  chart.follow = null;
  change(view);
  redraw();
}

export function showAll() {
  move(() => view.show(present(), Math.max(state.plan.figures.end, present() + (state.plan.figures.orders ? 0 : DAY))));
}

export function showNow(span = view.span) {
  Object.assign(view, { span });
  chart.follow = "now";
  redraw();
}

export function showOrder(order) {
  const { operations } = order;
  if (!operations.length) return;
  const [start, end] = [operations[0].start, Math.max(...operations.map((each) => each.end), riskOf(order)?.end_90 ?? 0)];
  const inSight = start >= view.start && end <= view.end && (end - start) * view.scale > 60;
  move(() => {
    if (!inSight) view.show(start - (end - start) * 0.1, end + (end - start) * 0.1);
    view.showRow(operations[0].machine.row);
  });
}

/** Until someone moves it, the view holds as much of the plan as can be read. */
function fitPlan() {
  if (chart.follow !== "plan" || chart.drag) return;
  const { machines, figures } = state.plan;
  const soonest = machines.flatMap(({ list }) => list.slice(0, 10));
  const lengths = soonest.map(({ start, end }) => end - start).sort((one, other) => one - other);
  const readable = (lengths[lengths.length >> 1] * (view.width - view.left)) / READABLE;
  // On a weekend, say, the view reaches across the closed time to the first work.
  const begins = Math.max(present(), Math.min(...soonest.map(({ start }) => start)));
  const wanted = figures.orders ? Math.max(Math.min(figures.end, begins + readable) - present(), HOUR / 12) * 1.14 : DAY;
  // A chart that rescaled with every plan could not be read from across a room.
  if (wanted > view.span * 1.03 || wanted < view.span * 0.7) view.span = wanted;
  view.start = present() - view.span * 0.08;
}

export const machineAt = (x, y) => (x >= view.left ? state.plan?.machines[view.rowAt(y)] : undefined);

export function operationAt(x, y) {
  const [instant, slack] = [view.instantAt(x), 2 / view.scale];
  const operations = machineAt(x, y)?.operations ?? [];
  const within = (margin) => (each) =>
    (each.changeover_start || each.start) - margin <= instant && instant <= each.end + margin;
  return operations.findLast(within(0)) ?? operations.findLast(within(slack));
}

/** Where a dragged operation would go: behind every other whose middle is left of the pointer. */
export function dropTarget(operation, x, y) {
  const machine = machineAt(x, y);
  if (!machine) return null;
  const others = machine.list.filter((each) => each.order.id !== operation.order.id || each.step !== operation.step);
  const ahead = others.filter((each) => each.status === "running" || each.start + each.end < 2 * view.instantAt(x));
  return { machine, position: ahead.length + 1, at: ahead.at(-1)?.end ?? present() };
}

function listMachines() {
  const { machines, figures } = state.plan;
  // The links stay the same elements, or a new plan would swallow a click.
  while (names.children.length > machines.length) names.lastChild.remove();
  while (names.children.length < machines.length) names.append(el("a", { target: "_blank" }));
  machines.forEach(({ name, stage, load, outage, state: condition }, row) => {
    const link = names.children[row];
    Object.assign(link, { href: `/terminal/${encodeURIComponent(name)}`, title: `Open the terminal of ${name}` });
    link.classList.toggle("down", Boolean(outage));
    link.classList.toggle("last", machines[row + 1]?.stage !== stage);
    const mark = condition === "up" ? el("span.load", {}, percent(load)) : conditionTag(condition);
    mark.classList.toggle("bottleneck", condition === "up" && figures.bottleneck?.stage === stage);
    fill(link, el("b", {}, name), el("small", {}, stage), mark);
  });
}

new ResizeObserver(() => {
  const { clientWidth: width, clientHeight: height } = canvas;
  if (!width) return; // Another page is shown.
  Object.assign(view, { width, height, left: width < 640 ? 120 : 168 });
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  painter.pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(names.style, { top: `${AXIS}px`, width: `${view.left}px` });
  if (state.plan) fitPlan();
  draw();
}).observe(canvas);

watch(["plan"], listMachines);
watch(["plan", "online"], () => state.plan && fitPlan());
watch(["plan", "selected", "matches", "risk", "page"], redraw);
setInterval(() => {
  if (!state.plan || Math.abs(present() - lastPresent) * view.scale < 1) return;
  fitPlan();
  redraw();
}, 250);
