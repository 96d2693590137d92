// The planner's events. Each is the message that MQTT takes, posted to that topic's twin.

import { newId, post } from "../api.js";
import { el } from "../dom.js";
import { now } from "../live.js";
import { isOpen, state, update } from "./state.js";
import { DAY, HOUR, fieldValue, toWall } from "./time.js";
import { dialog, field, numberIn, numberInput, select, toast } from "./widgets.js";

const unanswered = new Map();

/** A message that got no answer keeps its id, so sending it again counts once. */
export async function send(path, message) {
  const key = JSON.stringify([path, message]);
  const id = unanswered.get(key) ?? newId();
  unanswered.clear();
  try {
    await post(path, { ...message, event_id: id });
  } catch (refusal) {
    if (refusal.status === 0 || refusal.status >= 500) unanswered.set(key, id);
    throw refusal;
  }
}

export async function decide(message, done, path = "/api/planner") {
  try {
    await send(path, message);
    toast(done);
  } catch (refusal) {
    const known = refusal.status > 0 && refusal.status < 500;
    toast(`${known ? "Refused" : "Not confirmed"}: ${refusal.message.replace(/^(machine|position|step|order_id): /, "")}`, true);
  }
}

export const timeInput = (instant, more) => el("input", { type: "datetime-local", value: fieldValue(instant), ...more });
const zoneHint = () => el("p.muted.whole", {}, `Times are the shop's: ${state.plan.shop.timezone}.`);

/** A due date is often a whole day, and a datetime-local field takes none without a time. */
export function dueFields(label, instant = null) {
  const whole = instant !== null && toWall(instant) % DAY === 0;
  const [shownDate, shownTime] = fieldValue(whole ? instant - 1 : instant).split("T");
  const date = el("input", { type: "date", value: shownDate });
  const time = el("input", { type: "time", value: !whole && shownTime, oninput: () => (date.required = time.value !== "") });
  const untouched = () => [date, time].every(({ value, defaultValue }) => value === defaultValue);
  return {
    fields: [field(label, date, "Optional."), field("Time of day", time, "Empty is the day's end.")],
    read: () => (untouched() ? instant : date.value ? date.value + (time.value && `T${time.value}`) : null),
  };
}

/** The id in a field. That of an open order would replace it. */
export function newOrderId(input) {
  const name = input.value.trim();
  const known = state.plan.order.get(name);
  if (known && isOpen(known)) throw new Error(`There is already an order ${name}. Choose another id, or change that one.`);
  return name;
}

/** A new order, or a change to one. */
export function orderForm(order) {
  const id = el("input", { required: true, maxlength: 200, value: order?.id, disabled: Boolean(order) });
  const product = select([...state.plan.products.keys()], order?.product);
  const quantity = numberInput(order?.quantity, { required: true });
  const priority = numberInput(order?.priority ?? 0, { step: 1, max: 1000 });
  const [due, release] = [dueFields("Due", order?.due), timeInput(order?.release)];
  // The field shows minutes, so a time that was not touched goes back as it came.
  const instant = (input, old) => (input.value === fieldValue(old) ? old : input.value) || null;
  dialog({
    title: order ? `Change order ${order.id}` : "Add an order",
    body: el(
      "div.fields", {},
      field("Order id", id), field("Product", product),
      field("Quantity", quantity), field("Priority", priority, "Higher wins."),
      due.fields, field("Not before", release, "Optional."),
      zoneHint(),
    ),
    action: order ? "Save" : "Add order",
    async submit() {
      const name = order?.id ?? newOrderId(id);
      await send("/api/orders", {
        order_id: name,
        product: product.value,
        quantity: numberIn(quantity),
        priority: numberIn(priority) ?? 0,
        due: due.read(),
        release: instant(release, order?.release),
      });
      toast(`${name} is ${order ? "changed" : "added"}`);
    },
  });
}

export function cancelForm(order) {
  dialog({
    title: `Cancel order ${order.id}?`,
    body: el("p", {}, `It leaves every list${order.status === "running" ? ", although work on it has begun" : ""}. To keep it for later, hold it.`),
    action: "Cancel the order",
    kind: "danger",
    async submit() {
      await send("/api/orders", { order_id: order.id, action: "cancel" });
      update({ selected: null });
      toast(`${order.id} is cancelled`);
    },
  });
}

/** Pinning without a pointer, or to a machine alone. */
export function pinForm(operation) {
  const machine = select(operation.eligible, operation.machine.name);
  const position = numberInput(null, { step: 1, min: 1 });
  dialog({
    title: `Pin step ${operation.step + 1} of ${operation.order.id}`,
    body: el("div.fields", {}, field("Machine", machine), field("Position", position, "Empty leaves it to the plan.")),
    action: "Pin",
    async submit() {
      const pin = { action: "pin", order_id: operation.order.id, step: operation.step + 1, machine: machine.value };
      await send("/api/planner", { ...pin, position: numberIn(position) });
      toast(`${operation.order.id} is pinned to ${machine.value}`);
    },
  });
}

/** What a calendar entry can be for. Each value is the JSON of its fields. */
export function placeChoices() {
  const { machines } = state.plan;
  const choice = (place, label) => [JSON.stringify(place), label];
  return [
    ...machines.map(({ name }) => choice({ machine: name }, name)),
    ...[...new Set(machines.map(({ stage }) => stage))].map((stage) => choice({ stage }, `All of ${stage}`)),
    choice({}, "The whole shop"),
  ];
}

/** A new calendar entry, or a change to one. */
export function calendarForm(entry) {
  const where = select(placeChoices(), entry && JSON.stringify({ machine: entry.machine ?? undefined, stage: entry.stage ?? undefined }));
  const type = select([["maintenance", "Maintenance"], ["closure", "Closure"], ["overtime", "Overtime"]], entry?.type);
  const soon = Math.ceil(now() / HOUR) * HOUR;
  const start = timeInput(entry?.start ?? soon, { required: true });
  const end = timeInput(entry?.end ?? soon + 2 * HOUR, { required: true });
  const reason = el("input", { maxlength: 500, value: entry?.reason });
  const entryId = entry?.entry_id ?? newId();
  dialog({
    title: entry ? "Change the calendar entry" : "Schedule maintenance",
    body: el(
      "div.fields", {},
      field("Where", where), field("Kind", type), field("From", start), field("Until", end),
      el("div.whole", {}, field("Reason", reason)), zoneHint(),
    ),
    action: entry ? "Save" : "Schedule",
    async submit() {
      const times = { start: start.value, end: end.value, reason: reason.value.trim() || null };
      await send("/api/calendar", { entry_id: entryId, type: type.value, ...JSON.parse(where.value), ...times });
      toast(`The ${type.value} is in the calendar`);
    },
  });
}
