// When could a new order be ready, and what would an earlier date cost?

import { el, fill } from "../dom.js";
import { now } from "../live.js";
import { dueFields, newOrderId, send } from "./actions.js";
import { effectsTable, outdatedNotice, watchPremises } from "./effects.js";
import { ask, getReady } from "./feed.js";
import { state, update } from "./state.js";
import { UNITS, deadline, instantOf, length, moment, period } from "./time.js";
import { button, count, dialog, field, numberIn, numberInput, row, select, table, toast, whileBusy } from "./widgets.js";

const due = (text) => deadline(instantOf(text));

export function promiseDialog() {
  const product = select([...state.plan.products.keys()]);
  const quantity = numberInput(null, { required: true });
  const wished = dueFields("Wished date");
  const result = el("div.preview");
  let edits = 0;
  const oninput = () => {
    edits++;
    fill(result);
  };
  const box = dialog({
    title: "Promise a date",
    wide: true,
    body: [
      el("p.muted", {}, "When could this be ready without making another order late? Asking changes nothing."),
      el("div.fields.narrow.options", { oninput }, field("Product", product), field("Quantity", quantity), wished.fields),
      result,
    ],
    action: "Ask",
    async submit() {
      const [turn, hasChanged] = [edits, watchPremises()];
      const question = { product: product.value, quantity: numberIn(quantity), due: wished.read() };
      const answer = await whileBusy(result, "Fitting it into the plan…", () => ask("/api/promise", question));
      const outdated = () =>
        (now() > instantOf(answer.valid_until) && `This answer was good until ${moment(instantOf(answer.valid_until))}.`) ||
        (hasChanged() && "Orders, machines or hours have changed since this answer.");
      if (turn === edits) fill(result, outdatedNotice(outdated, () => box.confirm.click()), offers(answer, (order, harm) => placeForm(order, harm, outdated, box.close)));
      return false;
    },
  });
  getReady();
}

function offers(answer, place) {
  const { requested, time_unit: unit } = answer;
  const offer = (kind, title, date, text, order, harm) =>
    el(
      `div.offer.${kind}`, { "data-offer": title },
      el("h3", {}, title), el("b", {}, due(date)), el("p", {}, text),
      state.planner && order && button("Place order for this date", () => place(order, harm), harm ? "wary" : "good"),
    );
  const wished = () => {
    const { verdict, costs, added_lateness: added, order } = requested;
    const turning = costs.filter((each) => each.turns_late).length;
    const victims = [turning > 0 && `makes ${count(turning, "order")} late`, costs.length > turning && `delays ${count(costs.length - turning, "late order")} further`];
    const harm = verdict === "costly" && `It ${victims.filter(Boolean).join(" and ")}: ${length(added * UNITS[unit])} more lateness in all.`;
    const [kind, text] = {
      free: ["good", "Can be met, and no other order turns late."],
      costly: ["warn", `Can be met, at a cost. ${harm}`],
      impossible: ["bad", `Cannot be met. If every other order gave way, it would be ready by ${due(answer.fastest)}.`],
    }[verdict];
    return offer(kind, "Wished date", requested.due, text, order, harm);
  };
  const bounds = [
    answer.fastest !== answer.earliest && `Ahead of all other orders: ${due(answer.fastest)}.`,
    answer.end_of_queue !== answer.earliest && `Behind them all: ${due(answer.end_of_queue)}.`,
    `The dates hold for an order placed by ${moment(instantOf(answer.valid_until))}, if work goes as planned.`,
  ];
  const steps = answer.steps.map(({ step, stage, machine, start, end }) => row([`${step}. ${stage}`, machine, period(instantOf(start), instantOf(end))]));
  return [
    el("div.offers", {}, offer("good", "Earliest date", answer.earliest, "No other order turns late.", answer.order), requested && wished()),
    el("p.muted", {}, bounds.map((text) => text && el("span.key", {}, text))),
    requested?.costs.length > 0 && [el("h3", {}, "What the wished date costs"), effectsTable(requested.costs, unit)],
    el("details", {}, el("summary", {}, "Its steps for the earliest date"), table(["Step", "Machine", "When"], steps)),
  ];
}

function placeForm(order, harm, outdated, done) {
  const id = el("input", { required: true, maxlength: 200 });
  dialog({
    title: "Place the order",
    body: el(
      "div.preview", {},
      el("p", {}, `${order.quantity} × ${order.product}, due ${due(order.due)}.`),
      [harm, outdated()].map((warning) => warning && el("div.notice.warn", {}, el("p", {}, warning))),
      field("Order id", id),
    ),
    action: "Place order",
    async submit() {
      const name = newOrderId(id);
      await send("/api/orders", { ...order, order_id: name });
      toast(`${name} is added, due ${due(order.due)}`);
      done();
      update({ selected: name });
    },
  });
}
