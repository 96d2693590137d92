// Asks who is working at the machine.

import { el } from "../dom.js";
import { t } from "../i18n.js";
import { closeDialog, closingButton, openDialog } from "./dialogs.js";
import { formatTime } from "./format.js";
import { currentOperator, MAX_NAME_LENGTH } from "./operator.js";
import { blockTapsBriefly } from "./tap-guard.js";

/**
 * Ask for a badge, a name or a number, and pass it to `onSignIn`. The promise of `isOrder(text)` says whether the text
 * is an order's id. That is taken for a person only after a further tap.
 */
export function askOperator({ isOrder, onSignIn, onSignOut }) {
  const current = currentOperator();
  const noAutocorrect = { autocomplete: "off", autocorrect: "off", spellcheck: "false" };
  const input = el("input", { maxlength: MAX_NAME_LENGTH, oninput: reset, onkeydown, ...noAutocorrect });
  const warning = el("p.note.error", { role: "alert" });
  const confirm = el("button.primary", { onclick: submit }, t("signin.title"));
  const insist = closingButton("", t("operator.confirm"), () => onSignIn(input.value.trim()));

  function reset() {
    warning.textContent = "";
    insist.hidden = true;
    confirm.hidden = false;
    confirm.disabled = !input.value.trim();
  }

  async function submit() {
    const name = input.value.trim();
    if (!name) return;
    const isRefused = await isOrder(name);
    // The answer may come after the operator has cancelled, or has typed on.
    if (!input.closest("dialog[open]") || input.value.trim() !== name) return;
    if (isRefused) {
      warning.textContent = t("operator.is_order", { name });
      insist.hidden = false;
      confirm.hidden = true;
      input.select();
      blockTapsBriefly();
    } else {
      closeDialog();
      onSignIn(name);
    }
  }

  function onkeydown(event) {
    // A scanner ends with Enter or Tab. With an empty field, Tab leads to the buttons as usual.
    if (event.key !== "Enter" && !(event.key === "Tab" && input.value && insist.hidden)) return;
    event.preventDefault();
    submit();
  }

  const body = [
    current && el("p.note", {}, t("operator.current", { name: current.name, time: formatTime(current.until) })),
    el("label.badge", {}, t("operator.field"), input),
    warning,
  ];
  reset();
  openDialog(t("operator.title"), body, [current && closingButton("", t("signin.out"), onSignOut), insist, confirm]);
  input.focus();
}
