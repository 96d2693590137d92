// Controls the Gantt chart: when it is drawn, what it shows, what lies under the pointer, and the machine names.

import { $, el, setChildren } from "../dom.js";
import { DAY, HOUR } from "../duration.js";
import { now } from "../live.js";
import { loadStored, saveStored } from "../storage.js";
import { formatPercent } from "./format.js";
import { GanttRenderer } from "./gantt-renderer.js";
import { isAtRisk, isRiskOutdated, riskOf } from "./risk.js";
import { selectedOrder, state, watch } from "./state.js";
import { TimeScale, findClosedPeriods } from "./time-scale.js";
import { AXIS_HEIGHT_PX, Viewport } from "./viewport.js";
import { machineStateTag } from "./widgets.js";

/** The canvas that the chart is drawn on. */
export const canvas = $("#gantt");
/** The part of the plan that is visible. */
export const view = new Viewport();
/**
 * What the user is doing with the chart. `drag` describes the operation that is being dragged, if any.
 * `follow` is what the view keeps up with: "plan", "now", or null once the user has moved it.
 */
export const interaction = { drag: null, follow: "plan" };

const renderer = new GanttRenderer(canvas, view);
const machineLinks = $("#machines");
/** The pixels that a typical bar needs for its label. */
const READABLE_BAR_PX = 46;
/** The share of the view's width that lies before the current time. */
const PAST_SHARE = 0.08;
const HIDE_CLOSED_KEY = "flowdispatch-hide-closed-time";
const hideClosedButton = $("#hide-closed");
let pendingFrame = 0;
let lastDrawnTime = 0;

/** Draw the chart in the next animation frame. Several requests share one frame. */
export function requestDraw() {
  pendingFrame ||= requestAnimationFrame(draw);
}

/** Draw the chart at once. */
export function draw() {
  pendingFrame = 0;
  if (state.page !== "plan") return;
  if (!state.plan) return renderer.clear();
  const order = selectedOrder();
  const risk = order && riskOf(order);
  view.rows = state.plan.machineByRow.length;
  view.pan(0, 0); // Keeps the scroll position valid if the number of rows has changed.
  if (interaction.follow === "now" && !interaction.drag) view.place(chartTime(), PAST_SHARE);
  const highlighted = order?.operations.length && !interaction.drag ? new Set([order.id]) : state.searchMatches;
  renderer.render({
    plan: state.plan,
    now: chartTime(),
    order,
    highlighted,
    drag: interaction.drag,
    atRisk: isAtRisk,
    risk: risk && { ...risk, outdated: isRiskOutdated(order, risk) },
  });
  machineLinks.style.setProperty("--row", `${view.rowHeight}px`);
  machineLinks.style.setProperty("--scroll", `${-view.scroll}px`);
  lastDrawnTime = chartTime();
}

/** Return the shop's time. While the daemon is out of reach, the chart's time stands still. */
function chartTime() {
  return state.online ? now() : lastDrawnTime || state.plan.generated_at;
}

/** Run `change` on the view for the user, and stop following the plan or the time. */
export function moveView(change) {
  interaction.follow = null;
  change(view);
  requestDraw();
}

function hasWorkAhead() {
  return state.plan.machines.some(({ queue }) => queue.length);
}

/** Zoom out to the whole plan, or to one day if there is no work. */
export function showAll() {
  const end = Math.max(state.plan.end, chartTime() + (hasWorkAhead() ? 0 : DAY));
  moveView(() => view.show(chartTime(), end));
}

/** Make the view follow the current time, with a width of `span` milliseconds. */
export function showNow(span = view.span) {
  view.span = span;
  interaction.follow = "now";
  requestDraw();
}

/** Move the view so that all operations of the order are visible. */
export function showOrder(order) {
  const { operations } = order;
  if (!operations.length) return;
  const start = Math.min(...operations.map((each) => each.start));
  const end = Math.max(...operations.map((each) => each.end), riskOf(order)?.end_90 ?? 0);
  const isVisible = start >= view.start && end <= view.end && view.x(end) - view.x(start) > 60;
  moveView(() => {
    if (!isVisible) view.show(start, end, 1.3);
    view.showRow(operations[0].machine.row);
  });
}

/** Fit as much of the plan into the view as stays readable, unless the user has moved the view. */
function fitPlan() {
  if (interaction.follow !== "plan" || interaction.drag) return;
  const { machines, end: planEnd } = state.plan;
  const upcoming = machines.flatMap(({ queue }) => queue.slice(0, 10));
  const lengths = upcoming.map(({ start, end }) => view.lengthOf(start, end)).sort((one, other) => one - other);
  const medianLength = lengths[lengths.length >> 1];
  const readableSpan = (medianLength * (view.width - view.left)) / READABLE_BAR_PX;
  // On a weekend, say, the view reaches across the closed time to the first work.
  const firstStart = Math.max(chartTime(), Math.min(...upcoming.map(({ start }) => start)));
  const untilEnd = view.lengthOf(chartTime(), planEnd);
  const wantedSpan = hasWorkAhead()
    ? Math.max(Math.min(untilEnd, view.lengthOf(chartTime(), firstStart) + readableSpan), HOUR / 12) * 1.14
    : DAY;
  // A chart that rescaled with every plan could not be read from across a room.
  if (wantedSpan > view.span * 1.03 || wantedSpan < view.span * 0.7) view.span = wantedSpan;
  view.place(chartTime(), PAST_SHARE);
}

/** Return the machine whose row is at this point of the canvas, if any. */
export function machineAt(x, y) {
  return x >= view.left ? state.plan?.machineByRow[view.rowAt(y)] : undefined;
}

/** Return the operation at this point of the canvas, or else one within two pixels of it, if any. */
export function operationAt(x, y) {
  const machine = machineAt(x, y);
  if (!machine) return undefined;
  const subRow = Math.floor((y - view.y(machine.row)) / view.subRowHeight(machine));
  const operations = machine.operations.filter((each) => each.sub_row === subRow);
  const covers = (margin) => (each) =>
    view.x(each.changeover_start || each.start) - margin <= x && x <= view.x(each.end) + margin;
  return operations.findLast(covers(0)) ?? operations.findLast(covers(2));
}

/**
 * Return where an operation would go if it were dropped here, as `{ machine, position, at }`, or null.
 * It goes behind running work, and behind every operation whose middle is left of the pointer. Where bars overlap,
 * their starts count instead, because only those follow the order of the list.
 */
export function dropTarget(operation, x, y) {
  const machine = machineAt(x, y);
  if (!machine) return null;
  const others = machine.queue.filter((each) => each.order.id !== operation.order.id || each.step !== operation.step);
  const overlaps = machine.concurrent > 1;
  const isAhead = ({ status, part, start, end }) =>
    status === "running" || part === "fixed" || (view.x(start) + view.x(overlaps ? start : end)) / 2 < x;
  const ahead = others.filter(isAhead);
  const last = ahead.at(-1);
  return { machine, position: ahead.length + 1, at: (overlaps ? last?.start : last?.end) ?? chartTime() };
}

/** Show each machine's name, stage and load beside its row, as a link to its terminal. */
function renderMachineLinks() {
  const { machines, figures } = state.plan;
  // The links stay the same elements, or a new plan would swallow a click.
  while (machineLinks.children.length > machines.length) machineLinks.lastChild.remove();
  while (machineLinks.children.length < machines.length) machineLinks.append(el("a", { target: "_blank" }));
  machines.forEach(({ name, stage, load, outage, state: machineState, concurrent, rowCount }, index) => {
    const link = machineLinks.children[index];
    link.style.setProperty("--rows", rowCount);
    Object.assign(link, { href: `/terminal/${encodeURIComponent(name)}`, title: `Open the terminal of ${name}` });
    link.classList.toggle("down", Boolean(outage));
    link.classList.toggle("last", machines[index + 1]?.stage !== stage);
    const loadLabel = el("span.load", {}, `${formatPercent(load)} booked`);
    const status = machineState === "up" ? loadLabel : machineStateTag(machineState);
    status.classList.toggle("bottleneck", machineState === "up" && figures.bottleneck?.stage === stage);
    setChildren(link, el("b", {}, name), el("small", {}, stage, concurrent > 1 && `, ${concurrent} at once`), status);
  });
}

/** Match the view and the canvas's pixels to its size on the page. */
function resize() {
  const { clientWidth: width, clientHeight: height } = canvas;
  if (!width) return; // Another page is shown.
  Object.assign(view, { width, height, left: width < 640 ? 96 : 176 });
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  renderer.context.scale(devicePixelRatio, devicePixelRatio);
  machineLinks.classList.toggle("narrow", width < 640);
  Object.assign(machineLinks.style, { top: `${AXIS_HEIGHT_PX}px`, width: `${view.left}px` });
  if (state.plan) fitPlan();
  draw();
}

/** Put closed time on the axis or take it off, as the user has chosen. Without closed time there is no choice. */
function updateTimeScale() {
  const closedPeriods = findClosedPeriods(state.plan);
  const isHidden = loadStored(HIDE_CLOSED_KEY, false) === true;
  hideClosedButton.hidden = !closedPeriods.length;
  hideClosedButton.ariaPressed = isHidden;
  view.setTimeScale(new TimeScale(isHidden ? closedPeriods : []));
}

hideClosedButton.onclick = () => {
  saveStored(HIDE_CLOSED_KEY, hideClosedButton.ariaPressed !== "true");
  updateTimeScale();
  fitPlan();
  requestDraw();
};

new ResizeObserver(resize).observe(canvas);

watch(["plan"], updateTimeScale);
watch(["plan"], renderMachineLinks);
watch(["plan", "online"], () => state.plan && fitPlan());
watch(["plan", "selectedOrderId", "searchMatches", "risk", "page"], requestDraw);
// Draw again whenever the current time has moved on by a pixel.
setInterval(() => {
  if (!state.plan || Math.abs(chartTime() - lastDrawnTime) * view.scale < 1) return;
  fitPlan();
  requestDraw();
}, 250);
