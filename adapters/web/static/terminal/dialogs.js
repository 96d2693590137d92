// Shows the terminal's dialog, and builds the parts that its uses share. None of them needs a keyboard.

import { $, el, setChildren } from "../dom.js";
import { MINUTE } from "../duration.js";
import { englishMessage, messageKeys, t } from "../i18n.js";
import { formatLocalDuration } from "./format.js";
import { blockTapsBriefly } from "./tap-guard.js";
import { withWholeWords } from "./text-fit.js";

const STOP_MINUTES = [10, 20, 30, 60, 120, 240, 480];
const dialog = $("dialog");
let refreshContent = null;

/** Close the dialog. */
export function closeDialog() {
  dialog.close();
  blockTapsBriefly();
}

/** Return a button that closes the dialog and then calls `onClose`. `look` is its CSS class. */
export function closingButton(look, label, onClose) {
  function onclick() {
    closeDialog();
    onClose?.();
  }
  return el(`button.${look}`, { onclick }, label);
}

/** Show the dialog, with Cancel in front of its `buttons`. `keypad` is the one in `body`, if there is one. */
export function openDialog(title, body, buttons, keypad = null) {
  // With the focus on the heading, the Enter of a stray scan presses nothing.
  const heading = el("h2", { tabindex: -1, autofocus: true }, withWholeWords(title));
  setChildren(dialog, heading, body, el("div.actions", {}, closingButton("", t("cancel")), buttons));
  dialog.onkeydown = keypad?.onkeydown ?? null;
  refreshContent = keypad?.refresh;
  dialog.showModal();
  refreshDialog();
  blockTapsBriefly();
}

/** Bring an open dialog up to date with the list. */
export function refreshDialog() {
  if (dialog.open) refreshContent?.();
}

/** Return a button for each `[value, label]`, of which one is pressed at a time. At first that is `initial`. */
export function choiceButtons(options, onChoice, initial = null) {
  const buttons = options.map(([value, label]) => {
    function onclick(event) {
      for (const button of buttons) button.setAttribute("aria-pressed", button === event.currentTarget);
      onChoice(value);
    }
    return el("button", { onclick, "aria-pressed": String(value === initial) }, label);
  });
  return el("div.choice", {}, buttons);
}

/** Ask about a stop, and pass `{ reason, minutes }` to `onAnswer`. Either may be null. The reason is in English. */
export function askStop(onAnswer) {
  const answer = { reason: null, minutes: null };
  const reasons = messageKeys("reason").map((key) => [englishMessage(key), t(key)]);
  const durations = [
    [null, t("down.unknown")],
    ...STOP_MINUTES.map((minutes) => [minutes, formatLocalDuration(minutes * MINUTE)]),
  ];
  const body = [
    el("h3", {}, t("down.why")),
    choiceButtons(reasons, (reason) => (answer.reason = reason)),
    el("h3", {}, t("down.long")),
    choiceButtons(durations, (minutes) => (answer.minutes = minutes)),
  ];
  const confirm = closingButton("danger", t("do.send"), () => onAnswer(answer));
  openDialog(t("do.down"), body, confirm);
}
