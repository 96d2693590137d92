// The two questions that a terminal asks: how many, and why the machine stands. Neither needs a keyboard.

import { $, el, fill } from "../dom.js";
import { english, keysOf, t } from "../words.js";
import { length, number } from "./format.js";
import { settle } from "./settle.js";

const STOP_MINUTES = [10, 20, 30, 60, 120, 240, 480];
const dialog = $("dialog");

function open(title, body, confirm, onConfirm) {
  function onclick() {
    dialog.close();
    onConfirm();
  }
  const cancel = el("button", { onclick: () => (dialog.close(), settle()) }, t("cancel"));
  const buttons = el("div.actions", {}, cancel, el(`button.${confirm.look}`, { onclick }, confirm.label));
  // With the focus on the heading, the Enter of a stray scan presses nothing.
  fill(dialog, el("h2", { tabindex: -1, autofocus: true }, title), body, buttons);
  dialog.showModal();
  settle();
}

/** Asks for the running totals. A finish starts from everything good, less whatever scrap is then entered. */
export function askCount(item, finishing, onAnswer) {
  const total = Number((item.quantity + item.done + item.scrap).toFixed(6));
  const rest = (scrap) => String(Number(Math.max(0, total - scrap).toFixed(6)));
  const texts = { done: finishing ? rest(item.scrap) : String(item.done), scrap: String(item.scrap) };
  const value = (name) => Number(texts[name]) || 0;
  const [fields, note] = [el("div.fields"), el("p.note")];
  let [active, fresh, goodTyped] = ["done", true, false];

  function show() {
    const field = (name, label) => {
      const onclick = () => (([active, fresh] = [name, true]), show());
      return el("button.field", { onclick, "aria-pressed": String(name === active) }, el("small", {}, t(label)), el("b", {}, texts[name] || "0"));
    };
    fill(fields, field("done", "good"), field("scrap", "scrap"), note);
    const missing = Number((total - value("done") - value("scrap")).toFixed(6));
    const warning = value("done") > total ? "count.over" : finishing && missing > 0 ? "count.missing" : null;
    note.textContent = t(warning ?? "count.total", { total: number(total), count: number(missing) });
    note.classList.toggle("error", warning !== null);
  }

  function press(key) {
    const text = texts[active];
    const typed = key === "Backspace" ? text.slice(0, -1) : (fresh || text === "0" ? "" : text) + key;
    if (!/^\d{0,9}(\.\d{0,3})?$/.test(typed) && key !== "Backspace") return;
    [texts[active], fresh] = [typed.replace(/^\./, "0."), false];
    goodTyped ||= active === "done";
    if (finishing && !goodTyped) texts.done = rest(value("scrap"));
    show();
  }

  const keys = [..."789456123.0"].map((key) => el("button", { onclick: () => press(key) }, key));
  const erase = el("button", { onclick: () => press("Backspace"), "aria-label": t("count.erase") }, "←");
  dialog.onkeydown = (event) => void (/^([\d.]|Backspace)$/.test(event.key) && press(event.key));
  show();
  const title = `${t(finishing ? "do.finish" : "do.progress")}: ${item.order_id}`;
  const confirm = finishing ? { look: "good", label: t("do.finish") } : { look: "primary", label: t("do.send") };
  open(title, el("div.count", {}, fields, el("div.keypad", {}, keys, erase)), confirm, () => {
    // To the daemon a finish with a count of 0 is one that was not counted.
    const scrap = finishing && !value("done") ? Math.max(total, value("scrap")) : value("scrap");
    onAnswer({ done: value("done"), scrap });
  });
}

function choice(options, onChoice) {
  const buttons = options.map(([value, label]) => {
    function onclick(event) {
      for (const button of buttons) button.setAttribute("aria-pressed", button === event.currentTarget);
      onChoice(value);
    }
    return el("button", { onclick, "aria-pressed": String(value === null) }, label);
  });
  return el("div.choice", {}, buttons);
}

/** Asks for a stop's reason and its length in minutes. Either may stay null. Reasons travel in English. */
export function askStop(onAnswer) {
  const answer = { reason: null, minutes: null };
  const reasons = keysOf("reason").map((key) => [english(key), t(key)]);
  const lengths = [[null, t("down.unknown")], ...STOP_MINUTES.map((minutes) => [minutes, length(60 * minutes)])];
  const body = [
    el("h3", {}, t("down.why")),
    choice(reasons, (reason) => (answer.reason = reason)),
    el("h3", {}, t("down.long")),
    choice(lengths, (minutes) => (answer.minutes = minutes)),
  ];
  dialog.onkeydown = null;
  open(t("do.down"), body, { look: "danger", label: t("do.send") }, () => onAnswer(answer));
}
