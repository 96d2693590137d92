// Shows the dialogs in which the planner changes orders, pins and the calendar.

import { newEventId } from "../api.js";
import { el } from "../dom.js";
import { HOUR } from "../duration.js";
import { now } from "../live.js";
import { openDialog, showToast } from "./dialog.js";
import { sendEvent, showOutcome } from "./events.js";
import {
  dueFields,
  field,
  numberInput,
  placeChoices,
  readNewOrderId,
  readNumber,
  select,
  timeInput,
  zoneHint,
} from "./fields.js";
import { openPinPreview } from "./order-actions.js";
import { state } from "./state.js";
import { toInputValue } from "./time.js";

const MAX_TEXT_LENGTH = 1000;

/** Open the dialog that changes `order`, or that adds a new order if none is given. */
export function openOrderDialog(order) {
  if (!order && !state.plan.products.length)
    return showToast("The shop has no products yet. Add them under More, Shop.");
  const id = el("input", { required: true, maxlength: 200, value: order?.id, disabled: Boolean(order) });
  // An order with a route of its own may have a product that the shop lacks.
  const product = select([...new Set([...state.plan.products, ...(order ? [order.product] : [])])], order?.product);
  const texts = {
    customer: el("input", { maxlength: MAX_TEXT_LENGTH, value: order?.customer }),
    reference: el("input", { maxlength: MAX_TEXT_LENGTH, value: order?.reference }),
    note: el("textarea", { maxlength: MAX_TEXT_LENGTH, rows: 2 }, order?.note),
  };
  // A text that was not touched is left out, so it stays as the daemon has it.
  const shownTexts = new Map(Object.values(texts).map((input) => [input, input.value]));
  const editedTexts = () => Object.entries(texts).filter(([, input]) => input.value !== shownTexts.get(input));
  const quantity = numberInput(order?.quantity, { required: true });
  const priority = numberInput(order?.priority ?? 0, { step: 1, max: 1000 });
  const due = dueFields("Due", order?.due);
  const release = timeInput(order?.release);
  // The field shows minutes, so a time that was not touched goes back as it came.
  const readInstant = (input, old) => (input.value === toInputValue(old) ? old : input.value) || null;
  openDialog({
    title: order ? `Change order ${order.id}` : "Add an order",
    body: el(
      "div.fields",
      {},
      field("Order id", id),
      field("Product", product),
      field("Quantity", quantity),
      field("Priority", priority, "Higher wins."),
      due.fields,
      field("Not before", release, "Optional."),
      field("Customer", texts.customer),
      field("Reference", texts.reference, "Such as the sales order."),
      el("div.whole", {}, field("Note", texts.note, "The terminals show it.")),
      zoneHint(),
    ),
    action: order ? "Save" : "Add order",
    async submit() {
      const name = order?.id ?? readNewOrderId(id);
      const ack = await sendEvent("/api/orders", {
        order_id: name,
        product: product.value,
        quantity: readNumber(quantity),
        priority: readNumber(priority) ?? 0,
        due: due.read(),
        release: readInstant(release, order?.release),
        ...Object.fromEntries(editedTexts().map(([key, input]) => [key, input.value.trim()])),
      });
      showOutcome(`${name} is ${order ? "changed" : "added"}`, ack);
    },
  });
}

/** Open the dialog that pins an operation. Unlike dragging, it can pin to a machine without a position. */
export function openPinDialog(operation) {
  const machine = select(operation.eligible, operation.machine.name);
  const position = numberInput(null, { step: 1, min: 1 });
  openDialog({
    title: `Pin step ${operation.step + 1} of ${operation.order.id}`,
    body: el("div.fields", {}, field("Machine", machine), field("Position", position, "Empty leaves it to the plan.")),
    action: "Show the effect",
    submit: () => openPinPreview(operation, machine.value, readNumber(position)),
  });
}

/** Open the dialog that changes a calendar entry, or that adds one if none is given. */
export function openCalendarDialog(entry) {
  const place = entry && JSON.stringify({ machine: entry.machine ?? undefined, stage: entry.stage ?? undefined });
  const where = select(placeChoices(), place);
  const type = select(
    [
      ["maintenance", "Maintenance"],
      ["closure", "Closure"],
      ["overtime", "Overtime"],
    ],
    entry?.type,
  );
  const nextHour = Math.ceil(now() / HOUR) * HOUR;
  const start = timeInput(entry?.start ?? nextHour, { required: true });
  const end = timeInput(entry?.end ?? nextHour + 2 * HOUR, { required: true });
  const reason = el("input", { maxlength: 500, value: entry?.reason });
  const entryId = entry?.entry_id ?? newEventId();
  openDialog({
    title: entry ? "Change the calendar entry" : "Schedule maintenance",
    body: el(
      "div.fields",
      {},
      field("Where", where),
      field("Kind", type),
      field("From", start),
      field("Until", end),
      el("div.whole", {}, field("Reason", reason)),
      zoneHint(),
    ),
    action: entry ? "Save" : "Schedule",
    async submit() {
      const times = { start: start.value, end: end.value, reason: reason.value.trim() || null };
      const message = { entry_id: entryId, type: type.value, ...JSON.parse(where.value), ...times };
      showOutcome(`The ${type.value} is in the calendar`, await sendEvent("/api/calendar", message));
    },
  });
}
