// Shows the terminal's two dialogs: the quantity made, and the reason for a stop. Neither needs a keyboard.

import { $, el, setChildren } from "../dom.js";
import { MINUTE } from "../duration.js";
import { englishMessage, messageKeys, t } from "../i18n.js";
import { formatLocalDuration, formatNumber } from "./format.js";
import { blockTapsBriefly } from "./tap-guard.js";

const STOP_MINUTES = [10, 20, 30, 60, 120, 240, 480];
const dialog = $("dialog");

/** Show the dialog. `confirm` has the `label` and the CSS class (`look`) of its confirm button. */
function openDialog(title, body, confirm, onConfirm) {
  function onclick() {
    dialog.close();
    onConfirm();
  }
  const cancel = el(
    "button",
    {
      onclick: () => {
        dialog.close();
        blockTapsBriefly();
      },
    },
    t("cancel"),
  );
  const buttons = el("div.actions", {}, cancel, el(`button.${confirm.look}`, { onclick }, confirm.label));
  // With the focus on the heading, the Enter of a stray scan presses nothing.
  setChildren(dialog, el("h2", { tabindex: -1, autofocus: true }, title), body, buttons);
  dialog.showModal();
  blockTapsBriefly();
}

/**
 * Ask for an item's total good and scrap counts, and pass `{ done, scrap }` to `onAnswer`.
 * For a finish, the good count is the whole quantity less the scrap, until the operator types another.
 */
export function askCount(item, isFinish, onAnswer) {
  const total = Number((item.quantity + item.done + item.scrap).toFixed(6));
  const goodAfterScrap = (scrap) => String(Number(Math.max(0, total - scrap).toFixed(6)));
  const texts = { done: isFinish ? goodAfterScrap(item.scrap) : String(item.done), scrap: String(item.scrap) };
  const value = (name) => Number(texts[name]) || 0;
  const fields = el("div.fields");
  const note = el("p.note");
  let activeField = "done";
  let replaceOnType = true;
  let goodTyped = false;

  function render() {
    const field = (name, label) => {
      const onclick = () => {
        activeField = name;
        replaceOnType = true;
        render();
      };
      return el(
        "button.field",
        { onclick, "aria-pressed": String(name === activeField) },
        el("small", {}, t(label)),
        el("b", {}, texts[name] || "0"),
      );
    };
    setChildren(fields, field("done", "good"), field("scrap", "scrap"), note);
    const missing = Number((total - value("done") - value("scrap")).toFixed(6));
    let warning = null;
    if (value("done") > total) warning = "count.over";
    else if (isFinish && missing > 0) warning = "count.missing";
    note.textContent = t(warning ?? "count.total", { total: formatNumber(total), count: formatNumber(missing) });
    note.classList.toggle("error", warning !== null);
  }

  function press(key) {
    const text = texts[activeField];
    const typed = key === "Backspace" ? text.slice(0, -1) : (replaceOnType || text === "0" ? "" : text) + key;
    if (!/^\d{0,9}(\.\d{0,3})?$/.test(typed) && key !== "Backspace") return;
    texts[activeField] = typed.replace(/^\./, "0.");
    replaceOnType = false;
    goodTyped ||= activeField === "done";
    if (isFinish && !goodTyped) texts.done = goodAfterScrap(value("scrap"));
    render();
  }

  const keys = [..."789456123.0"].map((key) => el("button", { onclick: () => press(key) }, key));
  const erase = el("button", { onclick: () => press("Backspace"), "aria-label": t("count.erase") }, "←");
  dialog.onkeydown = (event) => {
    if (/^([\d.]|Backspace)$/.test(event.key)) press(event.key);
  };
  render();
  const title = `${t(isFinish ? "do.finish" : "do.progress")}: ${item.order_id}`;
  const confirm = isFinish ? { look: "good", label: t("do.finish") } : { look: "primary", label: t("do.send") };
  openDialog(title, el("div.count", {}, fields, el("div.keypad", {}, keys, erase)), confirm, () => {
    // The daemon reads a finish with a count of 0 as not counted, so the whole quantity is reported as scrap.
    const scrap = isFinish && !value("done") ? Math.max(total, value("scrap")) : value("scrap");
    onAnswer({ done: value("done"), scrap });
  });
}

/** Return a button for each `[value, label]`, of which one is pressed at a time. A value of null starts pressed. */
function choiceButtons(options, onChoice) {
  const buttons = options.map(([value, label]) => {
    function onclick(event) {
      for (const button of buttons) button.setAttribute("aria-pressed", button === event.currentTarget);
      onChoice(value);
    }
    return el("button", { onclick, "aria-pressed": String(value === null) }, label);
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
  dialog.onkeydown = null;
  openDialog(t("do.down"), body, { look: "danger", label: t("do.send") }, () => onAnswer(answer));
}
