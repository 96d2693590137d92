// Shows the dialogs in which the planner mends an order: its progress, its quantity and its route.
//
// A `step` here is an entry of the order's detail, with its `number` in the route, counted from 1.

import { el } from "../dom.js";
import { openDialog } from "./dialog.js";
import { sendEvent, showOutcome } from "./events.js";
import { field, numberInput, readNumber, select, timeInput, zoneHint } from "./fields.js";
import { formatNumber } from "./format.js";
import { state, update } from "./state.js";
import { fetchOrderDetail } from "./sync.js";
import { button } from "./widgets.js";

const describeStep = (orderId, { number, stage }) => `step ${number} (${stage}) of ${orderId}`;
const explanation = (text) => el("p.whole", {}, text);

/** Return a step's number as it is now. The route may have changed while a dialog was open. */
async function currentNumber(orderId, step) {
  const { steps } = await fetchOrderDetail(orderId);
  const current = steps.find(({ id }) => id === step.id);
  if (!current) throw new Error(`That step is no longer on the route of ${orderId}.`);
  return current.number;
}

/** Send a correction for an order, or for one of its steps, and show `outcome` with the daemon's note. */
async function sendCorrection(orderId, step, message, outcome) {
  const place = step ? { step: await currentNumber(orderId, step) } : {};
  showOutcome(outcome, await sendEvent("/api/planner", { ...message, order_id: orderId, ...place }));
}

/** Open the dialog that reopens an order, or one of its steps. The plan need not have the order. */
export function openReopenDialog(orderId, step) {
  const order = state.plan.orderById.get(orderId);
  const counts = "If the counts alone would finish it again, they begin at 0. The machines' reports are kept.";
  let text = `Its last step is planned again, with any steps that only a doubtful report has finished. ${counts}`;
  if (step) text = `This step and those after it are planned again. ${counts}`;
  else if (order?.status === "cancelled") text = "It is planned again, with the progress that it had.";
  else if (!order) text = `If the daemon has ever had this order, it comes back. ${text}`;
  openDialog({
    title: `Reopen ${step ? describeStep(orderId, step) : `order ${orderId}`}?`,
    body: explanation(text),
    action: "Reopen",
    async submit() {
      await sendCorrection(orderId, step, { action: "reopen" }, `${orderId} is reopened`);
      update({ selectedOrderId: orderId });
    },
  });
}

/** Ask for confirmation, and then finish an order as it stands. */
export function openCloseDialog(orderId) {
  openDialog({
    title: `Close order ${orderId}?`,
    body: explanation(
      "It counts as finished, and leaves every list. If its last step has a count, that is what was made.",
    ),
    action: "Close the order",
    submit: () => sendCorrection(orderId, null, { action: "close" }, `${orderId} is closed`),
  });
}

/** Open the dialog that finishes a step. */
export function openCompleteDialog(orderId, step) {
  const done = numberInput(null);
  openDialog({
    title: `Complete ${describeStep(orderId, step)}`,
    body: el(
      "div.fields",
      {},
      explanation("This finishes the step and those before it."),
      field("Good pieces", done, "Empty means all that reached it. Missing pieces count as scrap."),
    ),
    action: "Complete",
    submit: () =>
      sendCorrection(
        orderId,
        step,
        { action: "complete_step", done: readNumber(done) },
        `${orderId} is complete at ${step.stage}`,
      ),
  });
}

/** Open the dialog that sets a step's counts. `proposed` may have a `done` or a `scrap` to fill in. */
export function openCountDialog(orderId, step, proposed = {}) {
  const shown = { done: step.done, scrap: step.scrap - step.concluded_scrap };
  const done = numberInput(proposed.done ?? shown.done, { required: true });
  const scrap = numberInput(proposed.scrap ?? shown.scrap, { required: true });
  // A number that stays as it was is not sent, or it would overwrite what a machine has reported meanwhile.
  const readChange = (input, old) => (readNumber(input) === old ? null : readNumber(input));
  openDialog({
    title: `Correct the count at ${describeStep(orderId, step)}`,
    body: el(
      "div.fields",
      {},
      field("Good pieces", done, `Now ${formatNumber(shown.done)}, on all machines together.`),
      field("Scrap", scrap, `Now ${formatNumber(shown.scrap)} counted.`),
    ),
    action: "Correct",
    submit() {
      const counts = { done: readChange(done, shown.done), scrap: readChange(scrap, shown.scrap) };
      if (counts.done === null && counts.scrap === null) throw new Error("Change at least one of the numbers.");
      const message = { action: "correct_count", ...counts };
      return sendCorrection(orderId, step, message, `The count of ${orderId} is corrected`);
    },
  });
}

/** Open the dialog that changes only an order's quantity. */
export function openQuantityDialog(order) {
  const quantity = numberInput(order.quantity, { required: true });
  openDialog({
    title: `Correct the quantity of ${order.id}`,
    body: el("div.fields", {}, field("Quantity", quantity, "The steps reopen or finish as their counts require.")),
    action: "Correct",
    async submit() {
      const { product, due, release, priority } = state.plan.orderById.get(order.id) ?? order;
      const kept = { order_id: order.id, product, due, release, priority, if_known: true };
      const ack = await sendEvent("/api/orders", { ...kept, quantity: readNumber(quantity) });
      showOutcome(`The quantity of ${order.id} is ${formatNumber(readNumber(quantity))}`, ack);
    },
  });
}

/** Open the dialog that sends pieces back to a step. */
export function openReworkDialog(orderId, step) {
  const quantity = numberInput(null, { required: true });
  openDialog({
    title: `Rework from ${describeStep(orderId, step)}`,
    body: el(
      "div.fields",
      {},
      explanation("These pieces pass this step again, and then those after it."),
      field("Pieces", quantity, `${formatNumber(step.done)} have passed it.`),
    ),
    action: "Send back",
    submit: () =>
      sendCorrection(
        orderId,
        step,
        { action: "rework", quantity: readNumber(quantity) },
        `${formatNumber(readNumber(quantity))} of ${orderId} go back to ${step.stage}`,
      ),
  });
}

/** Open the dialog that adds a step to an order whose route has these `steps`. */
export function openAddStepDialog(orderId, steps) {
  const { machines, shop } = state.plan;
  const stages = [...new Set(machines.map(({ stage }) => stage))];
  const where = select([
    ...stages.map((stage) => [JSON.stringify({ stage }), stage]),
    ...machines.map(({ name, stage }) => [JSON.stringify({ stage, machine: name }), `${stage}, only on ${name}`]),
  ]);
  const openSteps = steps.filter(({ status }) => status !== "done");
  const firstNotBegun = steps[steps.findLastIndex(({ status, work }) => status === "done" || work.length) + 1];
  const position = select(
    [...openSteps.map(({ id, number, stage }) => [String(id), `Before step ${number}, ${stage}`]), ["", "At the end"]],
    firstNotBegun ? String(firstNotBegun.id) : "",
  );
  const perUnit = numberInput(null);
  const setup = numberInput(null);
  openDialog({
    title: `Add a step to ${orderId}`,
    body: el(
      "div.fields",
      {},
      field("Stage", where),
      field("Position", position),
      field(`Per piece (${shop.time_unit})`, perUnit),
      field(`Setup (${shop.time_unit})`, setup),
      el("p.muted.whole", {}, "If both times are empty, they are estimated. Other orders keep their routes."),
    ),
    action: "Add the step",
    async submit() {
      const next = openSteps.find(({ id }) => String(id) === position.value);
      const place = JSON.parse(where.value);
      const message = { action: "add_step", ...place, per_unit: readNumber(perUnit), setup: readNumber(setup) };
      if (!next) message.step = (await fetchOrderDetail(orderId)).steps.length + 1;
      await sendCorrection(orderId, next, message, `${orderId} has a new step at ${place.stage}`);
    },
  });
}

/** Ask for confirmation, and then take a step out of an order's route. */
export function openSkipDialog(orderId, step) {
  openDialog({
    title: `Skip ${describeStep(orderId, step)}?`,
    body: explanation("It leaves the route of this order. Its reports are kept, but no longer count."),
    action: "Skip the step",
    kind: "danger",
    submit: () => sendCorrection(orderId, step, { action: "skip_step" }, `${orderId} skips ${step.stage}`),
  });
}

/** Open the dialog that makes a step wait until a date, or that ends its wait. */
export function openWaitDialog(orderId, step) {
  const until = timeInput(step.not_before, { required: true });
  const setWait = (instant, outcome) =>
    sendCorrection(orderId, step, { action: "not_before", until: instant }, `${orderId} ${outcome} at ${step.stage}`);
  const endWait = () =>
    setWait(null, "no longer waits").then(modal.close, ({ message }) => (modal.error.textContent = message));
  const modal = openDialog({
    title: `Let ${describeStep(orderId, step)} wait`,
    body: el("div.fields", {}, field("Until", until, "The step is not planned before then."), zoneHint()),
    action: "Wait",
    extra: step.not_before !== null && button("End the wait", endWait),
    submit: () => setWait(until.value, "waits"),
  });
}
