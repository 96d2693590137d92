// The Gantt chart: when it is drawn, what lies under the pointer, and the machines' names beside it.

import { $, el, fill } from "../dom.js";
import { now } from "../live.js";
import { Painter } from "./paint.js";
import { followed, state, watch } from "./state.js";
import { DAY, HOUR } from "./time.js";
import { AXIS, View } from "./view.js";
import { percent } from "./widgets.js";

export const canvas = $("#gantt");
export const view = new View();
/** `drag` is the operation in the planner's hand. `follow` is "plan", "now", or null once someone has moved the view. */
export const chart = { drag: null, follow: "plan" };

const painter = new Painter(canvas, view);
const names = $("#machines");
const BARS_IN_SIGHT = 24;
let frame = 0;
let lastPresent = 0;

export function redraw() {
  frame ||= requestAnimationFrame(draw);
}

export function draw() {
  frame = 0;
  if (!state.plan) return;
  const order = followed();
  view.rows = state.plan.machines.length;
  view.pan(0, 0);
  if (chart.follow === "now") view.start = present() - view.span * 0.08;
  const lit = order?.operations.length && !chart.drag ? new Set([order.id]) : state.matches;
  painter.paint({ plan: state.plan, now: present(), order, lit, drag: chart.drag });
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

export function showOrder({ operations }) {
  if (!operations.length) return;
  const [start, end] = [operations[0].start, Math.max(...operations.map((each) => each.end))];
  const inSight = start >= view.start && end <= view.end && (end - start) * view.scale > 60;
  move(() => {
    if (!inSight) view.show(start - (end - start) * 0.1, end + (end - start) * 0.1);
    view.showRow(operations[0].machine.row);
  });
}

/** Until someone moves it, the view holds as much of the plan as can be read. */
function fitPlan() {
  const { machines, figures } = state.plan;
  const ends = machines.map(({ list }) => list[BARS_IN_SIGHT]?.start ?? Infinity);
  const wanted = figures.orders ? Math.max(Math.min(figures.end, ...ends) - present(), HOUR / 12) * 1.14 : DAY;
  // A chart that rescaled with every plan could not be read from across a room.
  if (wanted > view.span || wanted < view.span * 0.7) view.span = wanted;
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
  machines.forEach(({ name, stage, load, outage }, row) => {
    const link = names.children[row];
    Object.assign(link, { href: `/terminal/${encodeURIComponent(name)}`, title: `Open the terminal of ${name}` });
    link.classList.toggle("down", Boolean(outage));
    link.classList.toggle("last", machines[row + 1]?.stage !== stage);
    const mark = outage ? el("span.tag.bad", {}, "down") : el("span.load", {}, percent(load));
    mark.classList.toggle("bottleneck", !outage && figures.bottleneck?.stage === stage);
    fill(link, el("b", {}, name), el("small", {}, stage), mark);
  });
}

new ResizeObserver(() => {
  const { clientWidth: width, clientHeight: height } = canvas;
  Object.assign(view, { width, height, left: width < 640 ? 120 : 168 });
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  painter.pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(names.style, { top: `${AXIS}px`, width: `${view.left}px` });
  draw();
}).observe(canvas);

watch(["plan"], listMachines);
watch(["plan", "online"], () => state.plan && chart.follow === "plan" && fitPlan());
watch(["plan", "selected", "matches"], redraw);
setInterval(() => {
  if (!state.plan || Math.abs(present() - lastPresent) * view.scale < 1) return;
  if (chart.follow === "plan") fitPlan();
  redraw();
}, 250);
