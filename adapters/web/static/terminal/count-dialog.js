// Asks for the pieces that go with a count, a pause or a finish, and decides which report says exactly that.
//
// The operator enters the new pieces, so that a finish asks for the very number that the screen has left to make. They
// are sent as this machine's totals if those are the step's totals, and otherwise as increments.

import { el, setChildren } from "../dom.js";
import { t } from "../i18n.js";
import { roundPieces, targetOf, withCounts } from "./counts.js";
import { closingButton, openDialog } from "./dialogs.js";
import { describeCounts, formatNumber } from "./format.js";
import { createKeypad, NumberField } from "./keypad.js";

const CONFIRM_BUTTONS = {
  progress: { look: "primary", label: "do.send" },
  correct: { look: "primary", label: "do.send" },
  pause: { look: "primary", label: "do.pause" },
  finish: { look: "good", label: "do.finish" },
};

/**
 * Ask for a job's counts. `purpose` is "progress", "pause", "finish" or "correct", and `getJob` returns the job as it
 * is now. `onReport(purpose, fields)` gets the report's action and counts. With `asTotals`, the operator enters this
 * machine's totals instead of the new pieces.
 */
export function askCount(purpose, getJob, onReport, asTotals = purpose === "correct") {
  const asIncrements = !asTotals && (getJob().increments || getJob().done + getJob().scrap > 0);
  const toCounts = (good, scrap) =>
    asIncrements ? countsForNewPieces(getJob(), good, scrap) : { done: good, scrap, own_totals: true };
  const prefix = asIncrements ? "+" : "";
  const scrap = new NumberField(
    t(asIncrements ? "count.new_scrap" : "scrap"),
    () => (asIncrements ? 0 : getJob().own_scrap),
    prefix,
  );
  const good = new NumberField(
    t(asIncrements ? "count.new_good" : "good"),
    () => suggestGood(purpose, getJob(), toCounts(0, scrap.value), asIncrements),
    prefix,
  );
  const enteredCounts = () => toCounts(good.value, scrap.value);

  function report() {
    const job = getJob();
    const counts = enteredCounts();
    const left = withCounts(job, counts).quantity;
    if (purpose !== "finish") {
      // A count would start a job that is not running, but a pause only books its pieces.
      onReport(purpose, { action: purpose !== "pause" && job.running_here ? "progress" : "pause", ...counts });
    } else if (job.quantity === 0 || (left > 0 && job.others.length)) {
      // Only this machine's work is over. A finish would also give the step a final count.
      onReport("finish", { action: "pause", ...counts });
    } else if (left > 0) {
      const countsWithRest = toCounts(good.value, roundPieces(scrap.value + left));
      askAboutRest(
        withCounts(job, counts),
        () => onReport("finish", finishWith(countsWithRest)),
        () => onReport("pause", { action: "pause", ...counts }),
      );
    } else {
      onReport("finish", finishWith(counts));
    }
  }

  const { look, label } = CONFIRM_BUTTONS[purpose];
  const confirm = closingButton(look, t(label), report);
  const meaning = el("p.note");
  const outcome = el("p.note.outcome");
  const keypad = createKeypad([good, scrap], [meaning, outcome], () => {
    setChildren(meaning, asIncrements ? describeIncrements(getJob()) : t("count.totals"));
    setChildren(outcome, describeOutcome(purpose, getJob(), enteredCounts()));
    confirm.disabled = purpose === "progress" && asIncrements && !good.value && !scrap.value;
  });
  const totals = asIncrements && totalsButton(purpose, getJob, onReport);
  openDialog(`${t(`do.${purpose}`)}: ${getJob().order_id}`, keypad.element, [totals, confirm], keypad);
}

/** Return the button that leads from new pieces to this machine's totals, if the job has any use for it. */
function totalsButton(purpose, getJob, onReport) {
  const job = getJob();
  if (!job.increments) return closingButton("", t("do.totals"), () => askCount(purpose, getJob, onReport, true));
  const mayCorrect = purpose === "progress" && job.own_good + job.own_scrap > 0;
  return mayCorrect && closingButton("", t("do.correct"), () => askCount("correct", getJob, onReport));
}

/** Return the counts of a report that adds these pieces to a job. */
function countsForNewPieces(job, good, scrap) {
  if (job.increments) return { made: good || undefined, scrapped: scrap || undefined };
  return { done: roundPieces(job.done + good), scrap: roundPieces(job.own_scrap + scrap), own_totals: true };
}

/** Return the sentence that says which pieces are new. */
function describeIncrements(job) {
  const hasOnlyOwnOrStatedPieces = !job.increments || (!job.others.length && job.done === job.counted);
  return hasOnlyOwnOrStatedPieces ? t("count.beyond", { counts: describeCounts(job) }) : t("count.increments");
}

/** Return the number that the field for good pieces shows until the operator types. `counts` has the scrap entered. */
function suggestGood(purpose, job, counts, asIncrements) {
  if (purpose === "finish" && job.quantity > 0 && !job.others.length) {
    const target = targetOf(withCounts(job, counts));
    if (!asIncrements) return roundPieces(Math.max(0, target - job.counted) + job.own_good);
    // An increment is added to the counted pieces, and a total replaces the concluded ones too.
    return roundPieces(Math.max(0, target - (job.increments ? job.counted : job.done)));
  }
  if (asIncrements) return 0;
  const total = job.increments ? job.own_good : job.done;
  // Scrap that is found after a job is over had been counted as good.
  const lateScrap = job.status === "done" ? Math.max(0, counts.scrap - job.own_scrap) : 0;
  return Math.max(0, roundPieces(total - lateScrap));
}

/** Return the fields of a finish. The daemon reads a finish with a total of 0 as not counted, but not so a pause. */
function finishWith(counts) {
  return { action: counts.done === 0 ? "pause" : "finish", ...counts };
}

/** Return the sentence that says what the entered counts leave of a job. */
function describeOutcome(purpose, job, counts) {
  const after = withCounts(job, counts);
  const surplus = roundPieces(after.done - after.needed);
  const values = { done: formatNumber(after.done), count: formatNumber(after.quantity) };
  if (after.quantity > 0) {
    const isLeftToOthers = job.others.length > 0 && (purpose === "finish" || purpose === "pause");
    return t(isLeftToOthers ? "count.left_to" : "count.left", { ...values, machines: job.others.join(", ") });
  }
  return surplus > 0 ? t("count.surplus", { ...values, count: formatNumber(surplus) }) : t("count.complete", values);
}

/** Ask what becomes of the pieces that a finish leaves. `job` has the counts that were entered. */
function askAboutRest(job, onScrap, onContinue) {
  const count = formatNumber(job.quantity);
  const isAwaited = job.arrived !== null && job.arrived < job.quantity;
  const body = [
    el("p.question", {}, t("rest.question", { count })),
    isAwaited && el("p.note", {}, t("rest.awaited", { stage: job.from_stage })),
  ];
  openDialog(`${t("do.finish")}: ${job.order_id}`, body, [
    closingButton("danger", t("rest.scrap"), onScrap),
    closingButton("primary", t("rest.continue"), onContinue),
  ]);
}
