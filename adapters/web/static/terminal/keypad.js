// Builds the keypad on which the dialogs take numbers.

import { el } from "../dom.js";
import { t } from "../i18n.js";
import { detectScans } from "./scanner.js";

const NUMBER_PATTERN = /^\d{0,9}(\.\d{0,3})?$/;

/** One number that is being entered. Until the operator types, it follows `suggest`. */
export class NumberField {
  #typed = null;
  #replaceOnType = true;

  /** `prefix` is shown in front of the number. */
  constructor(label, suggest, prefix = "") {
    Object.assign(this, { label, suggest, prefix });
  }

  get text() {
    return (this.#typed ?? String(this.suggest())) || "0";
  }

  get value() {
    return Number(this.text);
  }

  /** Let the next digit replace the number. */
  select() {
    this.#replaceOnType = true;
  }

  /** Return a function that sets the field back to what it is now. */
  save() {
    const typed = this.#typed;
    const replaceOnType = this.#replaceOnType;
    return () => {
      this.#typed = typed;
      this.#replaceOnType = replaceOnType;
    };
  }

  /** Apply a digit, "." or "Backspace". */
  press(key) {
    const kept = this.#replaceOnType || this.text === "0" ? "" : this.text;
    const typed = key === "Backspace" ? this.text.slice(0, -1) : kept + key;
    if (key !== "Backspace" && !NUMBER_PATTERN.test(typed)) return;
    this.#typed = typed.replace(/^\./, "0.");
    this.#replaceOnType = false;
  }
}

/**
 * Return the `element` with these fields, the elements `below` them and a keypad. `onChange` is called after each
 * change. Also return a function that will `refresh` the fields, and the `onkeydown` handler for a real keyboard.
 * The digits of a scan do not stay in a field. The element sends its text as a `scan` event instead.
 */
export function createKeypad(fields, below, onChange) {
  let active = fields[0];
  const buttons = fields.map((field) => {
    function onclick() {
      active = field;
      field.select();
      refresh();
    }
    return el("button.field", { onclick }, el("small", {}, field.label), el("b"));
  });

  function refresh() {
    fields.forEach((field, index) => {
      buttons[index].setAttribute("aria-pressed", field === active);
      buttons[index].lastChild.textContent = field.prefix + field.text;
    });
    onChange();
  }

  function press(key) {
    active.press(key);
    refresh();
  }

  let restoreField;
  function onScan(text) {
    restoreField();
    refresh();
    element.dispatchEvent(new CustomEvent("scan", { detail: text, bubbles: true }));
  }
  const watchForScan = detectScans(() => (restoreField = active.save()), onScan);

  function onkeydown(event) {
    watchForScan(event);
    if (/^([\d.]|Backspace)$/.test(event.key)) press(event.key);
  }

  const keys = [..."789456123.0"].map((key) => el("button", { onclick: () => press(key) }, key));
  const erase = el("button", { onclick: () => press("Backspace"), "aria-label": t("count.erase") }, "←");
  const element = el("div.count", {}, el("div.fields", {}, buttons, below), el("div.keypad", {}, keys, erase));
  return { element, refresh, onkeydown };
}
