// Mouse, touch and keys on the chart: pan, zoom, select, and drag to pin.

import { $, el, fill } from "../dom.js";
import { decide } from "./actions.js";
import { canvas, chart, dropTarget, machineAt, move, operationAt, redraw, showAll, showNow, view } from "./chart.js";
import { chanceOf, riskOf } from "./risk.js";
import { state, update } from "./state.js";
import { DAY, deadline, length, period } from "./time.js";

const [SLOP, EDGE] = [6, 24];
const tip = $("#tip");
const pointers = new Map();
let press = null;

function place(event) {
  const box = canvas.getBoundingClientRect();
  return { x: event.clientX - box.left, y: event.clientY - box.top };
}

function showTip({ x, y }, lines) {
  tip.hidden = !lines;
  if (!lines) return;
  fill(tip, el("b", {}, lines[0]), lines.slice(1).map((line) => line && el("p", {}, line)));
  tip.style.left = `${Math.max(0, Math.min(x + 14, view.width - tip.offsetWidth - 4))}px`;
  tip.style.top = `${y + 22 + tip.offsetHeight > view.height ? y - 18 - tip.offsetHeight : y + 22}px`;
}

function describe({ x, y }) {
  const operation = operationAt(x, y);
  if (operation) {
    const { order, machine, status, done, changeover, pin } = operation;
    const risk = riskOf(order);
    return [
      order.id,
      `${order.quantity} × ${order.product}, step ${operation.step + 1} on ${machine.name}`,
      period(operation.start, operation.end),
      status !== "waiting" && `${status}${done ? `, ${done} made` : ""}`,
      changeover > 0 && `Changeover of ${length(changeover)} first`,
      pin > 0 && `Pinned to this ${pin > 1 ? "position" : "machine"}`,
      order.due && `Due ${deadline(order.due)}${order.late ? `, ${length(order.late)} late` : ""}`,
      risk && risk.chance !== null && `${chanceOf(risk)} chance of being on time`,
    ];
  }
  const machine = machineAt(x, y);
  const covers = (each) => each && each.start <= view.instantAt(x) && view.instantAt(x) < each.end;
  const found = machine && [machine.outage, ...machine.periods].find(covers);
  if (!found) return null;
  const title = `${machine.name}: ${found.type ?? "down"}`;
  return [title, found.reason, period(found.start, found.end), found.assumed && "The end is assumed."];
}

/** A finger pans unless it is on the followed order, so that a swipe across a full chart pins nothing. */
function canDrag(operation, event) {
  const open = operation && operation.status !== "done" && state.planner && state.online;
  return open && (event.pointerType !== "touch" || operation.order.id === state.selected);
}

canvas.onpointerdown = (event) => {
  if (event.button) return;
  const at = place(event);
  const operation = operationAt(at.x, at.y);
  canvas.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, at);
  press = pointers.size > 1 ? { moved: true } : { at, operation, draggable: canDrag(operation, event), moved: false };
  chart.drag = null;
};

canvas.onpointermove = (event) => {
  const [at, before] = [place(event), pointers.get(event.pointerId)];
  if (!before) {
    const operation = operationAt(at.x, at.y);
    canvas.style.cursor = canDrag(operation, event) ? "grab" : operation ? "pointer" : "";
    return showTip(at, describe(at));
  }
  if (!press || (!press.moved && Math.hypot(at.x - press.at.x, at.y - press.at.y) < SLOP)) return;
  press.moved = tip.hidden = true;
  pointers.set(event.pointerId, at);
  const other = [...pointers.values()].find((each) => each !== at);
  if (other) {
    const apart = (point) => Math.max(20, Math.abs(point.x - other.x));
    move(() => view.zoom(apart(at) / apart(before), other.x));
  } else if (press.draggable) {
    carry(press.operation, at);
  } else {
    move(() => view.pan(at.x - before.x, at.y - before.y));
  }
};

function carry(operation, at) {
  const beyond = (value, low, high) => Math.max(0, low + EDGE - value) - Math.max(0, value - high + EDGE);
  const [dx, dy] = [beyond(at.x, view.left, view.width), beyond(at.y, EDGE, view.height)];
  if (dx || dy) move(() => view.pan(dx / 2, dy / 2));
  const target = dropTarget(operation, at.x, at.y);
  chart.drag = { operation, target, ...at };
  const able = target && operation.eligible.includes(target.machine.name);
  const words = target && (able ? `Pin to position ${target.position} on` : "This step cannot be done on");
  showTip(at, target && [`${words} ${target.machine.name}`]);
  redraw();
}

function letGo() {
  press = chart.drag = null;
  tip.hidden = true;
  redraw();
}

canvas.onpointerup = (event) => {
  pointers.delete(event.pointerId);
  const { operation, target } = chart.drag ?? {};
  if (target) {
    const { machine, position } = target;
    const stays = machine.name === operation.machine.name && operation.machine.list[position - 1] === operation;
    const pin = { action: "pin", order_id: operation.order.id, step: operation.step + 1, machine: machine.name, position };
    if (!stays) decide(pin, `${operation.order.id} is pinned to position ${position} on ${machine.name}`);
  } else if (press && !press.moved) {
    update({ selected: press.operation?.order.id ?? null });
  }
  if (!pointers.size) letGo();
};

canvas.onpointercancel = (event) => {
  pointers.delete(event.pointerId);
  letGo();
};
canvas.onpointerleave = () => (tip.hidden = true);

function onWheel(event) {
  event.preventDefault();
  const [dx, dy] = [event.deltaX, event.deltaY].map((delta) => delta * (event.deltaMode ? 30 : 1));
  const { x } = place(event);
  tip.hidden = true;
  if (x < view.left) move(() => view.pan(0, -dy));
  else if (event.shiftKey || Math.abs(dx) > Math.abs(dy)) move(() => view.pan(-(dx || dy), 0));
  else move(() => view.zoom(Math.exp(-dy / (event.ctrlKey ? 120 : 500)), x));
}
$("#stage").addEventListener("wheel", onWheel, { passive: false });

function zoom(factor) {
  if (chart.follow) showNow(Math.min(Math.max(view.span / factor, 60_000), 3650 * DAY));
  else move(() => view.zoom(factor));
}

const KEYS = {
  ArrowLeft: () => move(() => view.pan(100, 0)),
  ArrowRight: () => move(() => view.pan(-100, 0)),
  ArrowUp: () => move(() => view.pan(0, view.row)),
  ArrowDown: () => move(() => view.pan(0, -view.row)),
  "+": () => zoom(1.5),
  "=": () => zoom(1.5),
  "-": () => zoom(1 / 1.5),
  Home: () => showNow(),
};
canvas.onkeydown = (event) => {
  if (!KEYS[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  KEYS[event.key]();
};

addEventListener("keydown", (event) => {
  if (event.key !== "Escape" || $("dialog[open]")) return;
  if (chart.drag) letGo();
  else update({ selected: null });
});

$("#zoom-in").onclick = KEYS["+"];
$("#zoom-out").onclick = KEYS["-"];
$("#zoom-now").onclick = KEYS.Home;
$("#zoom-day").onclick = () => showNow(DAY);
$("#zoom-all").onclick = () => state.plan && showAll();
