// Asks how many pieces of a job go back for rework, and to which step.

import { el } from "../dom.js";
import { t } from "../i18n.js";
import { countPassed } from "./counts.js";
import { choiceButtons, closingButton, openDialog } from "./dialogs.js";
import { formatNumber } from "./format.js";
import { createKeypad, NumberField } from "./keypad.js";

/** Return the last step to which pieces of a job can go back, or 0 if none have passed any step. */
export function lastStepForRework(job) {
  return job.route.findLastIndex((_, index) => countPassed(job, index + 1) > 0) + 1;
}

/**
 * Ask about rework, and pass `{ step, quantity }` to `onAnswer`. `getJob` returns the job as it is now.
 * Without `isListCurrent`, earlier steps may have come further than the list says, so the daemon checks the quantity.
 */
export function askRework(getJob, isListCurrent, onAnswer) {
  const job = getJob();
  let step = lastStepForRework(job) || Math.max(1, job.step - 1);
  const quantity = new NumberField(t("rework.quantity"), () => 0);
  const options = job.route.map(({ stage }, index) => [
    index + 1,
    t(index + 1 === job.step ? "rework.this_step" : "rework.step", { step: index + 1, stage }),
  ]);
  function chooseStep(chosen) {
    step = chosen;
    keypad.refresh();
  }
  const steps = choiceButtons(options.reverse(), chooseStep, step);
  const note = el("p.note");
  const confirm = closingButton("primary", t("rework.send"), () => onAnswer({ step, quantity: quantity.value }));
  const keypad = createKeypad([quantity], [el("h3", {}, t("rework.where")), steps, note], () => {
    const passed = countPassed(getJob(), step);
    const isTooMany = quantity.value > passed;
    note.textContent = t(isTooMany ? "rework.too_many" : "rework.passed", { count: formatNumber(passed) });
    note.classList.toggle("error", isTooMany);
    confirm.disabled = !quantity.value || (isTooMany && (isListCurrent || step === job.step));
  });
  openDialog(`${t("do.rework")}: ${job.order_id}`, keypad.element, confirm, keypad);
}
