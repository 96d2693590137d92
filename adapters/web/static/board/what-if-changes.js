// Defines the kinds of change that a what-if can try.
//
// Each function returns the change's input `fields`, a `message()` for the daemon, and a `describe()` for the user.

import { el } from "../dom.js";
import { HOUR } from "../duration.js";
import { now } from "../live.js";
import {
  dueFields,
  field,
  numberInput,
  placeChoices,
  readNewOrderId,
  readNumber,
  select,
  timeInput,
} from "./fields.js";
import { isOpen, state } from "./state.js";
import { formatDateTime, formatPeriod, fromInputValue } from "./time.js";

const SHIFT_MS = 8 * HOUR;
const nextHour = () => Math.ceil(now() / HOUR) * HOUR;
const selectedLabel = (choice) => choice.selectedOptions[0].textContent;

function machineDownChange() {
  const machine = select(state.plan.machines.map(({ name }) => name));
  const until = timeInput(nextHour() + 4 * HOUR, { required: true });
  return {
    fields: [field("Machine", machine), field("From now until", until)],
    message: () => ({ machine: { machine: machine.value, state: "down", expected_up: until.value } }),
    describe: () => `${machine.value} is reported down until ${formatDateTime(fromInputValue(until.value))}`,
  };
}

function calendarChange(type, noun, place, [from, to]) {
  const where = select(placeChoices(), place);
  const [start, end] = [from, to].map((instant) => timeInput(instant, { required: true }));
  return {
    fields: [field("Where", where), field("From", start), field("Until", end)],
    message: () => ({ calendar: { type, ...JSON.parse(where.value), start: start.value, end: end.value } }),
    describe: () =>
      `${noun}, ${formatPeriod(fromInputValue(start.value), fromInputValue(end.value))}: ${selectedLabel(where)}`,
  };
}

/** Return `[start, end]` for an extra shift: the beginning of the next night or weekend. */
function nextClosedPeriod() {
  const windows = state.plan.machines[0]?.windows ?? [];
  const gaps = windows.map(([opens], index) => [Math.max(windows[index - 1]?.[1] ?? 0, nextHour()), opens]);
  const [start, end] = gaps.find(([from, to]) => to - from >= 2 * HOUR) ?? [nextHour(), Infinity];
  return [start, Math.min(end, start + SHIFT_MS)];
}

let lastRushNumber = 0;

function rushOrderChange() {
  do {
    lastRushNumber++;
  } while (state.plan.orderById.has(`RUSH-${lastRushNumber}`));
  const id = el("input", { required: true, maxlength: 200, value: `RUSH-${lastRushNumber}` });
  const product = select(state.plan.products);
  const quantity = numberInput(null, { required: true });
  const due = dueFields("Due");
  const rush = select([
    ["rush", "Before all others"],
    ["", "In its turn"],
  ]);
  return {
    fields: [
      field("Product", product),
      field("Quantity", quantity),
      due.fields,
      field("Goes", rush),
      field("Order id", id),
    ],
    message: () => ({
      order: {
        order_id: readNewOrderId(id),
        product: product.value,
        quantity: readNumber(quantity),
        due: due.read(),
        rush: Boolean(rush.value),
      },
    }),
    describe: () => `${id.value.trim()} is added${rush.value && " and rushed"}: ${quantity.value} × ${product.value}`,
  };
}

function existingOrderChange() {
  const open = state.plan.orders
    .filter(isOpen)
    .sort((one, other) => one.id.localeCompare(other.id, "en", { numeric: true }));
  const order = select(
    open.map(({ id, quantity, product }) => [id, `${id}: ${quantity} × ${product}`]),
    state.selectedOrderId,
    { required: true },
  );
  const action = select([
    ["rush", "rushed"],
    ["hold", "held"],
    ["cancel", "cancelled"],
    ["unrush", "no longer rushed"],
    ["release", "released"],
  ]);
  return {
    fields: [field("Order", order), field("Is", action)],
    message: () => ({
      [action.value === "cancel" ? "order" : "planner"]: { action: action.value, order_id: order.value },
    }),
    describe: () => `${order.value} is ${selectedLabel(action)}`,
  };
}

/** The function that creates each kind of change, by the label of its button. */
export const CHANGE_KINDS = {
  "Machine down": machineDownChange,
  "Extra shift": () => calendarChange("overtime", "Overtime", "{}", nextClosedPeriod()),
  Maintenance: () => calendarChange("maintenance", "Maintenance", null, [nextHour(), nextHour() + 2 * HOUR]),
  "Rush order": rushOrderChange,
  "Existing order": existingOrderChange,
};
