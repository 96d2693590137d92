// Shows the selected order's own route: for each step what is planned, what was reported and what was concluded.

import { el } from "../dom.js";
import { formatDuration } from "../duration.js";
import {
  openCompleteDialog,
  openCountDialog,
  openReopenDialog,
  openReworkDialog,
  openSkipDialog,
  openWaitDialog,
} from "./corrections.js";
import { sendAndToast } from "./events.js";
import { formatNumber } from "./format.js";
import { openPinDialog } from "./forms.js";
import { selectedOrderDetail, state, update, watch } from "./state.js";
import { formatDateTime, formatPeriod } from "./time.js";
import { button, tag } from "./widgets.js";

const STATUS_KINDS = { running: "good", paused: "warn", done: "" };
const formatPieces = (pieces) => formatNumber(pieces, 6);
const formatChange = (pieces) => `${pieces > 0 ? "+" : "−"}${formatPieces(Math.abs(pieces))}`;

watch(["selectedOrderId"], () => (state.mendedStepId = null));

/** Return the section with an order's steps. Until the order's detail has arrived, it shows only what is planned. */
export function stepsSection(order) {
  const detail = selectedOrderDetail();
  const stagesOf = (steps) => JSON.stringify(steps.map(({ stage }) => stage));
  // The detail and the plan arrive separately, so for a moment they may have different routes.
  const isPlanCurrent = !detail || stagesOf(detail.steps) === stagesOf(order.route);
  const operationsOf = (index) =>
    isPlanCurrent ? order.operations.filter(({ step, status }) => step === index && status !== "done") : [];
  return [
    el("div.section.part", {}, el("h3", {}, "Steps")),
    el(
      "div",
      {},
      (detail?.steps ?? order.route).map((step, index) =>
        stepEntry(order, `${index + 1}. ${step.stage}`, detail && step, operationsOf(index)),
      ),
    ),
    detail?.removed_steps.map(({ stage, work }) =>
      el("div.section.removed", {}, el("p.muted", {}, `No longer on the route: ${stage}`), reportedFacts(work)),
    ),
  ];
}

/** Return one step with its planned `operations`. `step` is its entry in the order's detail, if that has arrived. */
function stepEntry(order, title, step, operations) {
  const standsStill = step?.status === "running" && operations.length > 0 && !operations.some(({ atWork }) => atWork);
  const status = standsStill ? "paused" : (step?.status ?? "waiting");
  const planned = operations.find(({ part }) => part !== "fixed");
  const canMend = state.isPlanner && step && order.status !== "cancelled";
  const isMended = canMend && state.mendedStepId === step.id;
  const toggle = () => update({ mendedStepId: isMended ? null : step.id });
  return el(
    `div.step.${status}`,
    { "data-order": order.id },
    el(
      "p.line.wrap",
      {},
      el("b", {}, title),
      step?.added && tag("info", step.added === "report" ? "added by a report" : "added"),
      status !== "waiting" && tag(STATUS_KINDS[status], status),
      step?.doubtful && step.number === order.route.length && tag("bad", "doubtful"),
      planned?.pin > 0 && tag("", "pinned"),
      state.isPlanner && planned && planned.status !== "running" && planned.part !== "rest" && pinButton(planned),
      canMend && el("button.chip", { "aria-pressed": String(isMended), onclick: toggle }, "Mend"),
    ),
    el("div.mend", { hidden: !isMended }, isMended && mendButtons(order.id, step)),
    step && totalsLine(step),
    step?.not_before && el("p", {}, `Not before ${formatDateTime(step.not_before)}`),
    operations.map(plannedLines),
    step && [reportedFacts(step.work), facts("Adjusted", adjustments(step)), facts("Concluded", conclusions(step))],
  );
}

function pinButton(operation) {
  const { order, machine, step, pin } = operation;
  if (!pin) return button("Pin", () => openPinDialog(operation), "chip");
  const unpin = { action: "unpin", order_id: order.id, step: step + 1 };
  return button("Unpin", () => sendAndToast(unpin, `${order.id} is unpinned from ${machine.name}`), "chip");
}

/** Return a button for each correction that fits the step. */
function mendButtons(orderId, step) {
  const isDone = step.status === "done";
  const opener = (label, openStepDialog) => button(label, () => openStepDialog(orderId, step), "chip");
  return [
    isDone ? opener("Reopen step", openReopenDialog) : opener("Complete step", openCompleteDialog),
    opener("Correct count", openCountDialog),
    step.done > 0 && opener("Rework", openReworkDialog),
    !isDone && opener("Wait until", openWaitDialog),
    (!isDone || step.added === "report") && opener("Skip step", openSkipDialog),
  ];
}

function totalsLine({ done, scrap, left }) {
  if (!done && !scrap) return null;
  const parts = [
    `${formatPieces(done)} good`,
    scrap && `${formatPieces(scrap)} scrap`,
    left && `${formatPieces(left)} left`,
  ];
  return el("p.totals-of-step", {}, parts.filter(Boolean).join(", "));
}

function plannedLines(operation) {
  const { machine, start, end, quantity, changeover, part } = operation;
  const position = machine.queue.indexOf(operation) + 1;
  const isShared = operation.order.operations.some((each) => each.step === operation.step && each.part === "fixed");
  return [
    el(
      "p",
      {},
      machine.name,
      position > 0 && `, position ${position}`,
      part === "rest" && ", later",
      isShared && quantity > 0 && `, ${formatPieces(quantity)} to make`,
    ),
    el("p.muted", {}, formatPeriod(start, end)),
    changeover > 0 && el("p.muted", {}, `After a changeover of ${formatDuration(changeover)}`),
  ];
}

/** Return a box of lines under a title that says where they come from, or null if there are none. */
function facts(title, lines) {
  const shown = lines.filter(Boolean);
  if (!shown.length) return null;
  return el(
    `div.facts.${title.toLowerCase()}`,
    {},
    el("small", {}, title),
    shown.map((line) => el("p", {}, line)),
  );
}

function reportedFacts(work) {
  const describe = ({ machine, status, good, scrap, operator, reported_at: reportedAt }) => [
    el("b", {}, machine),
    good || scrap ? `: ${formatPieces(good)} good` : ": no count",
    scrap > 0 && `, ${formatPieces(scrap)} scrap`,
    status !== "ended" && `, ${status}`,
    el("span.muted.block", {}, [operator, reportedAt && formatDateTime(reportedAt)].filter(Boolean).join(", ")),
  ];
  return facts("Reported", work.map(describe));
}

/** Return the lines for what a correction, or the reopening of a step, has added to the reported counts. */
function adjustments({ sent_back: sentBack, adjusted, adjusted_scrap: adjustedScrap }) {
  return [
    sentBack && `${formatChange(-sentBack)} good, for rework`,
    adjusted && `${formatChange(adjusted)} good`,
    adjustedScrap && `${formatChange(adjustedScrap)} scrap`,
  ];
}

/** Return the lines for what nobody has reported. */
function conclusions(step) {
  const finishCauses = {
    later_start: "a later step has begun",
    later_finish: "a later step was finished",
    stated: "an order file said that the order is past this step",
    closed: "the order was closed",
  };
  const countCause = step.finish === "all" ? "the finish gave no count" : "a later step has used them";
  return [
    step.finish_is_concluded && `Done, because ${finishCauses[step.finish] ?? "the counts leave nothing to do"}`,
    step.concluded > 0 &&
      `${formatChange(step.concluded)} good${step.finish_is_concluded ? "" : `, because ${countCause}`}`,
    step.concluded_scrap > 0 && `${formatChange(step.concluded_scrap)} scrap, because the final count lacks them`,
    ...step.work.map(({ machine, taken_over: isTakenOver }) => isTakenOver && `The work has left ${machine}`),
  ];
}
