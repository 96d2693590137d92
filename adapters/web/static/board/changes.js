// The changes that a what-if is made of. Each gives its fields, and reads them as a message and in words.

import { el } from "../dom.js";
import { now } from "../live.js";
import { dueFields, newOrderId, placeChoices, timeInput } from "./actions.js";
import { isOpen, state } from "./state.js";
import { HOUR, fromField, moment, period } from "./time.js";
import { field, numberIn, numberInput, select } from "./widgets.js";

const SHIFT = 8 * HOUR;
const nextHour = () => Math.ceil(now() / HOUR) * HOUR;
const chosen = (choice) => choice.selectedOptions[0].textContent;

function machineDown() {
  const machine = select(state.plan.machines.map(({ name }) => name));
  const until = timeInput(nextHour() + 4 * HOUR, { required: true });
  return {
    fields: [field("Machine", machine), field("From now until", until)],
    message: () => ({ machine: { machine: machine.value, state: "down", expected_up: until.value } }),
    words: () => `${machine.value} is reported down until ${moment(fromField(until.value))}`,
  };
}

function hours(type, noun, place, [from, to]) {
  const where = select(placeChoices(), place);
  const [start, end] = [from, to].map((instant) => timeInput(instant, { required: true }));
  return {
    fields: [field("Where", where), field("From", start), field("Until", end)],
    message: () => ({ calendar: { type, ...JSON.parse(where.value), start: start.value, end: end.value } }),
    words: () => `${noun}, ${period(fromField(start.value), fromField(end.value))}: ${chosen(where)}`,
  };
}

/** The start of the next night or weekend, which is where a shift can be added. */
function closedTime() {
  const { windows } = state.plan.machines[0];
  const gaps = windows.map(([opens], index) => [Math.max(windows[index - 1]?.[1] ?? 0, nextHour()), opens]);
  const [start, end] = gaps.find(([from, to]) => to - from >= 2 * HOUR) ?? [nextHour(), Infinity];
  return [start, Math.min(end, start + SHIFT)];
}

let rushOrders = 0;

function rushOrder() {
  while (state.plan.order.has(`RUSH-${++rushOrders}`));
  const id = el("input", { required: true, maxlength: 200, value: `RUSH-${rushOrders}` });
  const [product, quantity, due] = [select([...state.plan.products.keys()]), numberInput(null, { required: true }), dueFields("Due")];
  const rush = select([["rush", "Before all others"], ["", "In its turn"]]);
  return {
    fields: [field("Product", product), field("Quantity", quantity), due.fields, field("Goes", rush), field("Order id", id)],
    message: () => ({ order: { order_id: newOrderId(id), product: product.value, quantity: numberIn(quantity), due: due.read(), rush: Boolean(rush.value) } }),
    words: () => `${id.value.trim()} is added${rush.value && " and rushed"}: ${quantity.value} × ${product.value}`,
  };
}

function openOrder() {
  const open = state.plan.orders.filter(isOpen).sort((one, other) => one.id.localeCompare(other.id, "en", { numeric: true }));
  const order = select(open.map(({ id, quantity, product }) => [id, `${id}: ${quantity} × ${product}`]), state.selected, { required: true });
  const action = select([["rush", "rushed"], ["hold", "held"], ["cancel", "cancelled"], ["unrush", "no longer rushed"], ["release", "released"]]);
  return {
    fields: [field("Order", order), field("Is", action)],
    message: () => ({ [action.value === "cancel" ? "order" : "planner"]: { action: action.value, order_id: order.value } }),
    words: () => `${order.value} is ${chosen(action)}`,
  };
}

export const CHANGES = {
  "Machine down": machineDown,
  "Extra shift": () => hours("overtime", "Overtime", "{}", closedTime()),
  Maintenance: () => hours("maintenance", "Maintenance", null, [nextHour(), nextHour() + 2 * HOUR]),
  "Rush order": rushOrder,
  "Existing order": openOrder,
};
