// Builds the input fields of the board's dialogs, and reads their values.

import { el } from "../dom.js";
import { isOpen, state } from "./state.js";
import { isDayEnd, toInputValue } from "./time.js";

/** Return a control with its label and an optional hint. */
export function field(label, control, hint) {
  return el("label.field", {}, el("span", {}, label), control, hint && el("small", {}, hint));
}

/** Return an input for a number that is not negative. */
export function numberInput(value, attributes = {}) {
  return el("input", { type: "number", step: "any", min: 0, value, ...attributes });
}

/** Return the number in an input, or null if it is empty. */
export function readNumber(input) {
  return input.value === "" ? null : Number(input.value);
}

/** Return a drop-down list. Each choice is a text, or a pair of a value and its label. */
export function select(choices, chosen, attributes = {}) {
  const pairs = choices.map((choice) => (Array.isArray(choice) ? choice : [choice, choice]));
  return el(
    "select",
    attributes,
    pairs.map(([value, label]) => el("option", { value, selected: value === chosen }, label)),
  );
}

/**
 * Return an input that calls `onPick` with a copy of the chosen table file.
 * Because it is a copy, what is sent is what was previewed, even if the file is saved again meanwhile.
 */
export function filePicker(onPick) {
  const picker = el("input", { type: "file", accept: ".csv,.tsv,.txt,.xlsx" });
  // Choosing the same file again, after it was corrected, must count as a change.
  picker.onclick = () => (picker.value = "");
  picker.onchange = async () => {
    const [picked] = picker.files;
    if (picked) onPick(new File([await picked.arrayBuffer()], picked.name));
  };
  return picker;
}

/** Return an input for a date and time in the shop's zone. */
export function timeInput(instant, attributes) {
  return el("input", { type: "datetime-local", value: toInputValue(instant), ...attributes });
}

/** Return the hint that names the zone of a dialog's times. */
export function zoneHint() {
  return el("p.muted.whole", {}, `Times are the shop's: ${state.plan.shop.timezone}.`);
}

/**
 * Return the `fields` for a due date with an optional time, and a function to `read` them.
 * They are two inputs, because a due date is often a whole day and a datetime-local input needs a time.
 */
export function dueFields(label, instant = null, isRequired = false) {
  const isWholeDay = instant !== null && isDayEnd(instant);
  const [shownDate, shownTime] = toInputValue(isWholeDay ? instant - 1 : instant).split("T");
  const date = el("input", { type: "date", value: shownDate, required: isRequired });
  const time = el("input", { type: "time", value: !isWholeDay && shownTime });
  time.oninput = () => {
    date.required = isRequired || time.value !== "";
  };

  function read() {
    const isUnchanged = [date, time].every(({ value, defaultValue }) => value === defaultValue);
    if (isUnchanged) return instant;
    if (!date.value) return null;
    return time.value ? `${date.value}T${time.value}` : date.value;
  }

  const dateField = field(label, date, !isRequired && "Optional.");
  return { fields: [dateField, field("Time of day", time, "Empty is the day's end.")], read };
}

/** Return the id in an input. Throws if an open order has it, because that order would be replaced. */
export function readNewOrderId(input) {
  const name = input.value.trim();
  const known = state.plan.orderById.get(name);
  if (known && isOpen(known)) {
    throw new Error(`There is already an order ${name}. Choose another id, or change that one.`);
  }
  return name;
}

/** Return the choices of machine, stage or whole shop for a calendar entry. Each value is JSON. */
export function placeChoices() {
  const { machines } = state.plan;
  const choice = (place, label) => [JSON.stringify(place), label];
  return [
    ...machines.map(({ name }) => choice({ machine: name }, name)),
    ...[...new Set(machines.map(({ stage }) => stage))].map((stage) => choice({ stage }, `All of ${stage}`)),
    choice({}, "The whole shop"),
  ];
}
