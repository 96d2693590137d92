// Asks for the pieces that go with a count, a pause or a finish, and decides which report says exactly that.
//
// The operator enters this machine's totals. Where those are not the step's totals, because machines share the step or
// pieces have come back, the operator enters the new pieces instead.

import { el, setChildren } from "../dom.js";
import { t } from "../i18n.js";
import { roundPieces, targetOf, withCounts } from "./counts.js";
import { closingButton, openDialog } from "./dialogs.js";
import { formatNumber } from "./format.js";
import { createKeypad, NumberField } from "./keypad.js";

const CONFIRM_BUTTONS = {
  progress: { look: "primary", label: "do.send" },
  correct: { look: "primary", label: "do.send" },
  pause: { look: "primary", label: "do.pause" },
  finish: { look: "good", label: "do.finish" },
};

/**
 * Ask for a job's counts. `purpose` is "progress", "pause", "finish" or "correct", and `getJob` returns the job as it
 * is now. `onReport(purpose, fields)` gets the report's action and counts.
 */
export function askCount(purpose, getJob, onReport) {
  const asIncrements = purpose !== "correct" && getJob().increments;
  const toCounts = (good, scrap) =>
    asIncrements ? { made: good || undefined, scrapped: scrap || undefined } : { done: good, scrap, own_totals: true };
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
  const meaning = el("p.note", {}, t(asIncrements ? "count.increments" : "count.totals"));
  const outcome = el("p.note.outcome");
  const keypad = createKeypad([good, scrap], [meaning, outcome], () => {
    setChildren(outcome, describeOutcome(purpose, getJob(), enteredCounts()));
    confirm.disabled = purpose === "progress" && asIncrements && !good.value && !scrap.value;
  });
  const mayCorrect = purpose === "progress" && asIncrements && getJob().own_good + getJob().own_scrap > 0;
  const correct = mayCorrect && closingButton("", t("do.correct"), () => askCount("correct", getJob, onReport));
  openDialog(`${t(`do.${purpose}`)}: ${getJob().order_id}`, keypad.element, [correct, confirm], keypad);
}

/** Return the number that the field for good pieces shows until the operator types. `counts` has the scrap entered. */
function suggestGood(purpose, job, counts, asIncrements) {
  if (purpose === "finish" && job.quantity > 0 && !job.others.length) {
    const missing = targetOf(withCounts(job, counts)) - job.counted;
    return roundPieces(Math.max(0, missing) + (asIncrements ? 0 : job.own_good));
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
