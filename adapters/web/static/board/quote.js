// Shows the Promise dialog: when a new order could be ready, and what an earlier date would cost.

import { el, setChildren } from "../dom.js";
import { formatDuration } from "../duration.js";
import { now } from "../live.js";
import { openDialog, withProgress } from "./dialog.js";
import { sendEvent, showOutcome } from "./events.js";
import { dueFields, field, numberInput, readNewOrderId, readNumber, select } from "./fields.js";
import { formatCount } from "./format.js";
import { effectsTable } from "./order-effects.js";
import { outdatedNotice, trackChanges } from "./outdated.js";
import { state, update } from "./state.js";
import { prepareQueryWorker, sendQuery } from "./sync.js";
import { TIME_UNIT_MS, formatDateTime, formatDeadline, formatPeriod, parseInstant } from "./time.js";
import { button, notice, table, tableRow } from "./widgets.js";

const formatDue = (text) => formatDeadline(parseInstant(text));

/** Open the dialog that asks for a quote, from which a planner can place the order. */
export function openQuoteDialog() {
  const product = select(state.plan.products);
  const quantity = numberInput(null, { required: true });
  const requestedDate = dueFields("Wished date");
  const result = el("div.preview");
  let editCount = 0;
  const oninput = () => {
    editCount++;
    setChildren(result);
  };
  const modal = openDialog({
    title: "Promise a date",
    wide: true,
    body: [
      el("p.muted", {}, "When could this be ready without making another order late? Asking changes nothing."),
      el(
        "div.fields.narrow.options",
        { oninput },
        field("Product", product),
        field("Quantity", quantity),
        requestedDate.fields,
      ),
      result,
    ],
    action: "Ask",
    async submit() {
      const editCountAtStart = editCount;
      const hasChanged = trackChanges();
      const question = { product: product.value, quantity: readNumber(quantity), due: requestedDate.read() };
      const answer = await withProgress(result, "Fitting it into the plan…", () => sendQuery("/api/promise", question));
      const outdatedWarning = () =>
        (now() > parseInstant(answer.valid_until) &&
          `This answer was good until ${formatDateTime(parseInstant(answer.valid_until))}.`) ||
        (hasChanged() && "Orders, machines or hours have changed since this answer.");
      // The answer is dropped if the user has edited the question meanwhile.
      if (editCountAtStart === editCount) {
        const onPlace = (order, costWarning) => openPlaceOrderDialog(order, costWarning, outdatedWarning, modal.close);
        setChildren(
          result,
          outdatedNotice(outdatedWarning, () => modal.confirm.click()),
          quoteResult(answer, onPlace),
        );
      }
      return false;
    },
  });
  prepareQueryWorker();
}

/** Return the elements that show a quote. A card's button calls `onPlace(order, costWarning)`. */
function quoteResult(answer, onPlace) {
  const { requested, time_unit: unit } = answer;
  const offerCard = (kind, title, date, text, order, costWarning) =>
    el(
      `div.offer.${kind}`,
      { "data-offer": title },
      el("h3", {}, title),
      el("b", {}, formatDue(date)),
      el("p", {}, text),
      state.isPlanner &&
        order &&
        button("Place order for this date", () => onPlace(order, costWarning), costWarning ? "caution" : "good"),
    );
  const requestedCard = () => {
    const { verdict, costs, added_lateness: added, order } = requested;
    const turningLate = costs.filter((each) => each.turns_late).length;
    const consequences = [
      turningLate > 0 && `makes ${formatCount(turningLate, "order")} late`,
      costs.length > turningLate && `delays ${formatCount(costs.length - turningLate, "late order")} further`,
    ];
    const costWarning =
      verdict === "costly" &&
      `It ${consequences.filter(Boolean).join(" and ")}: ` +
        `${formatDuration(added * TIME_UNIT_MS[unit])} more lateness in all.`;
    const [kind, text] = {
      free: ["good", "Can be met, and no other order turns late."],
      costly: ["warn", `Can be met, at a cost. ${costWarning}`],
      impossible: [
        "bad",
        `Cannot be met. If every other order gave way, it would be ready by ${formatDue(answer.fastest)}.`,
      ],
    }[verdict];
    return offerCard(kind, "Wished date", requested.due, text, order, costWarning);
  };
  const bounds = [
    answer.fastest !== answer.earliest && `Ahead of all other orders: ${formatDue(answer.fastest)}.`,
    answer.end_of_queue !== answer.earliest && `Behind them all: ${formatDue(answer.end_of_queue)}.`,
    `The dates hold for an order placed by ${formatDateTime(parseInstant(answer.valid_until))}, ` +
      `if work goes as planned.`,
  ];
  const steps = answer.steps.map(({ step, stage, machine, start, end }) =>
    tableRow([`${step}. ${stage}`, machine, formatPeriod(parseInstant(start), parseInstant(end))]),
  );
  return [
    el(
      "div.offers",
      {},
      offerCard("good", "Earliest date", answer.earliest, "No other order turns late.", answer.order),
      requested && requestedCard(),
    ),
    el(
      "p.muted",
      {},
      bounds.map((text) => text && el("span.key", {}, text)),
    ),
    requested?.costs.length > 0 && [el("h3", {}, "What the wished date costs"), effectsTable(requested.costs, unit)],
    el("details", {}, el("summary", {}, "Its steps for the earliest date"), table(["Step", "Machine", "When"], steps)),
  ];
}

/** Ask for an order id, and then place the quoted order. */
function openPlaceOrderDialog(order, costWarning, outdatedWarning, onPlaced) {
  const id = el("input", { required: true, maxlength: 200 });
  openDialog({
    title: "Place the order",
    body: el(
      "div.preview",
      {},
      el("p", {}, `${order.quantity} × ${order.product}, due ${formatDue(order.due)}.`),
      [costWarning, outdatedWarning()].map((warning) => warning && notice("warn", warning)),
      field("Order id", id),
    ),
    action: "Place order",
    async submit() {
      const name = readNewOrderId(id);
      const ack = await sendEvent("/api/orders", { ...order, order_id: name });
      showOutcome(`${name} is added, due ${formatDue(order.due)}`, ack);
      onPlaced();
      update({ selectedOrderId: name });
    },
  });
}
