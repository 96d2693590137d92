// Handles mouse, touch and keys on the chart: pan, zoom, select, and drag to pin.

import { $, el, setChildren } from "../dom.js";
import { DAY, formatDuration } from "../duration.js";
import { now } from "../live.js";
import {
  canvas,
  dropTarget,
  interaction,
  machineAt,
  moveView,
  operationAt,
  requestDraw,
  showAll,
  showNow,
  view,
} from "./chart.js";
import { showToast } from "./dialog.js";
import { openPinPreview } from "./order-actions.js";
import { formatChance, riskOf } from "./risk.js";
import { state, update } from "./state.js";
import { prepareQueryWorker } from "./sync.js";
import { orderIdText } from "./text.js";
import { formatDeadline, formatPeriod } from "./time.js";
import { MAX_SPAN_MS, MIN_SPAN_MS } from "./viewport.js";

const DRAG_THRESHOLD_PX = 6;
const AUTO_SCROLL_EDGE_PX = 24;
const tooltip = $("#tip");
/** The last position of each pointer that is down, by its id. */
const pointers = new Map();
/** The gesture under way, `{ at, operation, draggable, moved }`, or null. */
let press = null;

function canvasPoint(event) {
  const bounds = canvas.getBoundingClientRect();
  return { x: event.clientX - bounds.left, y: event.clientY - bounds.top };
}

/** Show lines of text near a point, the first in bold. Without lines, hide the tooltip. */
function showTooltip({ x, y }, lines) {
  tooltip.hidden = !lines;
  if (!lines) return;
  setChildren(
    tooltip,
    el("b", {}, lines[0]),
    lines.slice(1).map((line) => line && el("p", {}, line)),
  );
  tooltip.style.left = `${Math.max(0, Math.min(x + 14, view.width - tooltip.offsetWidth - 4))}px`;
  const fitsBelow = y + 22 + tooltip.offsetHeight <= view.height;
  tooltip.style.top = `${fitsBelow ? y + 22 : y - 18 - tooltip.offsetHeight}px`;
}

/** Return the tooltip's line on how far an operation has come, or false if it has not begun. */
function describeProgress({ status: reported, atWork, part, done, quantity }) {
  const status = reported === "running" && !atWork ? "waits for the next shift" : reported;
  if (status === "done") return `past work${done ? `, ${done} made here` : ""}`;
  if (part === "rest") return `the other ${quantity}, once they have arrived`;
  if (part === "fixed") return `${status}, ${done} made here${quantity ? `, ${quantity} to make` : ""}`;
  return status !== "waiting" && `${status}${done ? `, ${done} made` : ""}`;
}

/** Return the tooltip for the operation, outage or calendar period at a point, or null. */
function tooltipLines({ x, y }) {
  const operation = operationAt(x, y);
  if (operation) {
    const { order, machine, changeover, pin } = operation;
    const risk = riskOf(order);
    return [
      orderIdText(order.id),
      [order.description, order.customer].filter(Boolean).join(", "),
      `${order.quantity} × ${order.product}, step ${operation.step + 1} on ${machine.name}`,
      formatPeriod(operation.start, operation.end),
      describeProgress(operation),
      changeover > 0 && `Changeover of ${formatDuration(changeover)} first`,
      pin > 0 && `Pinned to this ${pin > 1 ? "position" : "machine"}`,
      order.due && `Due ${formatDeadline(order.due)}${order.late ? `, ${formatDuration(order.late)} late` : ""}`,
      risk && risk.chance !== null && `${formatChance(risk)} chance of being on time`,
    ];
  }
  const machine = machineAt(x, y);
  const covers = (each) => each && each.start <= view.instantAt(x) && view.instantAt(x) < each.end;
  const period = machine && [machine.outage, ...machine.periods].find(covers);
  if (!period) return null;
  const title = `${machine.name}: ${period.type ?? "down"}`;
  return [title, period.reason, formatPeriod(period.start, period.end), period.assumed && "The end is assumed."];
}

/**
 * Return whether this pointer may drag the operation.
 * A finger drags only the selected order and otherwise pans, so that a swipe across a full chart pins nothing.
 */
function canDrag(operation, event) {
  const isPlanned = operation && operation.status !== "done" && operation.part !== "fixed";
  const isMovable = isPlanned && state.isPlanner && state.online;
  return isMovable && (event.pointerType !== "touch" || operation.order.id === state.selectedOrderId);
}

canvas.onpointerdown = (event) => {
  if (event.button) return;
  const point = canvasPoint(event);
  const operation = operationAt(point.x, point.y);
  canvas.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, point);
  press =
    pointers.size > 1 ? { moved: true } : { at: point, operation, draggable: canDrag(operation, event), moved: false };
  interaction.drag = null;
};

canvas.onpointermove = (event) => {
  const point = canvasPoint(event);
  const previous = pointers.get(event.pointerId);
  if (!previous) {
    const operation = operationAt(point.x, point.y);
    if (canDrag(operation, event)) canvas.style.cursor = "grab";
    else canvas.style.cursor = operation ? "pointer" : "";
    return showTooltip(point, tooltipLines(point));
  }
  if (!press || (!press.moved && Math.hypot(point.x - press.at.x, point.y - press.at.y) < DRAG_THRESHOLD_PX)) return;
  if (!press.moved && press.draggable) prepareQueryWorker();
  press.moved = true;
  tooltip.hidden = true;
  pointers.set(event.pointerId, point);
  const other = [...pointers.values()].find((each) => each !== point);
  if (other) {
    // Two fingers zoom.
    const distanceToOther = ({ x }) => Math.max(20, Math.abs(x - other.x));
    moveView(() => view.zoom(distanceToOther(point) / distanceToOther(previous), other.x));
  } else if (press.draggable) {
    dragTo(press.operation, point);
  } else {
    moveView(() => view.pan(point.x - previous.x, point.y - previous.y));
  }
};

/** Move a dragged operation to a point, and scroll the view if that is near its edge. */
function dragTo(operation, point) {
  const edgeOverlap = (value, low, high) =>
    Math.max(0, low + AUTO_SCROLL_EDGE_PX - value) - Math.max(0, value - high + AUTO_SCROLL_EDGE_PX);
  const dx = edgeOverlap(point.x, view.left, view.width);
  const dy = edgeOverlap(point.y, AUTO_SCROLL_EDGE_PX, view.height);
  if (dx || dy) moveView(() => view.pan(dx / 2, dy / 2));
  const target = dropTarget(operation, point.x, point.y);
  interaction.drag = { operation, target, ...point };
  const isEligible = target && operation.eligible.includes(target.machine.name);
  const hint = target && (isEligible ? `Pin to position ${target.position} on` : "This step cannot be done on");
  showTooltip(point, target && [`${hint} ${target.machine.name}`]);
  requestDraw();
}

function endGesture() {
  press = null;
  interaction.drag = null;
  tooltip.hidden = true;
  requestDraw();
}

canvas.onpointerup = (event) => {
  pointers.delete(event.pointerId);
  const { operation, target } = interaction.drag ?? {};
  if (target) {
    const { machine, position } = target;
    const isUnmoved = machine.name === operation.machine.name && operation.machine.queue[position - 1] === operation;
    if (!operation.eligible.includes(machine.name)) showToast(`This step cannot be done on ${machine.name}`);
    else if (!isUnmoved) openPinPreview(operation, machine.name, position);
  } else if (press && !press.moved) {
    update({ selectedOrderId: press.operation?.order.id ?? null });
  }
  if (!pointers.size) endGesture();
};

canvas.onpointercancel = (event) => {
  pointers.delete(event.pointerId);
  endGesture();
};
canvas.onpointerleave = () => (tooltip.hidden = true);

/** Zoom with the wheel. Over the machine names it scrolls the rows, and with Shift or sideways it pans. */
function onWheel(event) {
  event.preventDefault();
  const [dx, dy] = [event.deltaX, event.deltaY].map((delta) => delta * (event.deltaMode ? 30 : 1));
  const { x } = canvasPoint(event);
  tooltip.hidden = true;
  if (x < view.left) moveView(() => view.pan(0, -dy));
  else if (event.shiftKey || Math.abs(dx) > Math.abs(dy)) moveView(() => view.pan(-(dx || dy), 0));
  else moveView(() => view.zoom(Math.exp(-dy / (event.ctrlKey ? 120 : 500)), x));
}
$("#stage").addEventListener("wheel", onWheel, { passive: false });

/** Zoom for a button or a key. A view that follows the plan or the time keeps the current time in place. */
function zoom(factor) {
  if (interaction.follow) showNow(Math.min(Math.max(view.span / factor, MIN_SPAN_MS), MAX_SPAN_MS));
  else moveView(() => view.zoom(factor));
}

const KEY_ACTIONS = {
  ArrowLeft: () => moveView(() => view.pan(100, 0)),
  ArrowRight: () => moveView(() => view.pan(-100, 0)),
  ArrowUp: () => moveView(() => view.pan(0, view.rowHeight)),
  ArrowDown: () => moveView(() => view.pan(0, -view.rowHeight)),
  "+": () => zoom(1.5),
  "=": () => zoom(1.5),
  "-": () => zoom(1 / 1.5),
  Home: () => showNow(),
};
canvas.onkeydown = (event) => {
  if (!KEY_ACTIONS[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  KEY_ACTIONS[event.key]();
};

addEventListener("keydown", (event) => {
  if (event.key !== "Escape" || $("dialog[open]")) return;
  if (interaction.drag) endGesture();
  else update({ selectedOrderId: null });
});

$("#zoom-in").onclick = KEY_ACTIONS["+"];
$("#zoom-out").onclick = KEY_ACTIONS["-"];
$("#zoom-now").onclick = KEY_ACTIONS.Home;
$("#zoom-day").onclick = () => {
  const start = view.timeScale.nextVisible(now());
  showNow(view.lengthOf(start, start + DAY));
};
$("#zoom-all").onclick = () => state.plan && showAll();
