// Shows and edits the shop's time zone, shifts, breaks and holidays.

import { el, setChildren } from "../dom.js";
import { openDialog } from "./dialog.js";
import { field } from "./fields.js";
import { capitalise } from "./format.js";
import { button, definitionList } from "./widgets.js";

const DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
const DAY_NAMES = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];

/** Return a time of the shop file as a time input takes it. "24:00" is midnight there too. */
function toInputTime(clock) {
  const [hours, minutes, seconds = "00"] = clock.split(":");
  return `${String(hours % 24).padStart(2, "0")}:${minutes}${seconds === "00" ? "" : `:${seconds}`}`;
}

function formatWeeklyHours({ days, start, end }) {
  const names = DAYS.filter((day) => days.includes(day)).map(capitalise);
  return el("p", {}, `${start} to ${end}, ${names.length === DAYS.length ? "every day" : names.join(" ")}`);
}

function ownHoursHint({ own_hours: names }) {
  return names.length > 0 && el("p.muted", {}, `These have their own hours in the shop file: ${names.join(", ")}.`);
}

/** Return the summary of the shop's working hours. */
export function hoursSummary(shop) {
  return [
    definitionList([
      ["Time zone", shop.timezone],
      ["Shifts", shop.shifts.length ? shop.shifts.map(formatWeeklyHours) : "None, so the shop is always open"],
      ["Breaks", shop.breaks.length ? shop.breaks.map(formatWeeklyHours) : "None"],
      ["Holidays", shop.holidays.join(", ") || "None"],
    ]),
    ownHoursHint(shop),
  ];
}

/**
 * Return a list of rows that can be added and removed, as its `element` and a function to `read` it.
 * `createRow(value, index)` returns a row's `content`, its own `read`, and `labels`: each control with its name.
 * `nextValue(values)` gives the value of an added row.
 */
function editableList({ noun, values, createRow, nextValue }) {
  const rows = values.map(createRow);
  const list = el("div.rows");
  const read = () => rows.map((row) => row.read());

  function render() {
    const lines = rows.map((row, index) => {
      const name = `${noun} ${index + 1}`;
      for (const [control, label] of row.labels) control.setAttribute("aria-label", `${capitalise(name)} ${label}`);
      const remove = button("Remove", () => removeRow(index), "chip");
      remove.setAttribute("aria-label", `Remove ${name}`);
      return el("div.line.wrap", {}, row.content, remove);
    });
    setChildren(list, lines);
  }

  function removeRow(index) {
    rows.splice(index, 1);
    render();
    add.focus();
  }

  function addRow() {
    rows.push(createRow(nextValue(read()), null));
    render();
    list.lastChild.querySelector("input").focus();
  }

  const add = button(`Add a ${noun}`, addRow, "chip");
  render();
  return { element: el(`fieldset.${noun}s`, {}, el("legend", {}, `${capitalise(noun)}s`), list, add), read };
}

/** Return the row of a shift or a break. `was` is its place in the saved list, or null for a new one. */
function weeklyHoursRow(hours, was) {
  const [start, end] = [hours.start, hours.end].map((clock) =>
    el("input", { type: "time", required: true, value: toInputTime(clock) }),
  );
  const boxes = DAYS.map((day) => el("input", { type: "checkbox", value: day, checked: hours.days.includes(day) }));
  const dayLabels = boxes.map((box) => el("label.line", {}, box, capitalise(box.value)));

  function read() {
    const changedEnd = end.value === "00:00" ? "24:00" : end.value;
    return {
      was,
      days: boxes.filter(({ checked }) => checked).map(({ value }) => value),
      start: start.value === start.defaultValue ? hours.start : start.value,
      end: end.value === end.defaultValue ? hours.end : changedEnd,
    };
  }

  return {
    content: [start, "to", end, el("span.line.wrap.days", {}, dayLabels)],
    labels: [[start, "start"], [end, "end"], ...boxes.map((box, index) => [box, `on ${DAY_NAMES[index]}`])],
    read,
  };
}

function holidayRow(day) {
  const input = el("input", { type: "date", required: true, value: day, min: "2000-01-01", max: "2099-12-31" });
  return { content: input, labels: [[input, "date"]], read: () => input.value };
}

/** Return the shift of eight hours that follows the last one, or an early shift on working days. */
function nextShift(shifts) {
  const { days, end } = shifts.findLast((shift) => shift.end) ?? { days: DAYS.slice(0, 5), end: "06:00" };
  const [hours, minutes] = end.split(":");
  const endHours = (Number(hours) + 8) % 24;
  const isMidnight = endHours === 0 && minutes === "00";
  return { days, start: toInputTime(end), end: isMidnight ? "24:00" : toInputTime(`${endHours}:${minutes}`) };
}

/** Open the dialog that edits the working hours. `save(hours)` writes them to the shop file. */
export function openHoursDialog(shop, save) {
  const zone = el("input", { required: true, value: shop.timezone, list: "time-zones", "aria-label": "Time zone" });
  const zones = ["UTC", ...Intl.supportedValuesOf("timeZone")].map((value) => el("option", { value }));
  const shifts = editableList({ noun: "shift", values: shop.shifts, createRow: weeklyHoursRow, nextValue: nextShift });
  const breaks = editableList({
    noun: "break",
    values: shop.breaks,
    createRow: weeklyHoursRow,
    nextValue: () => ({ days: DAYS, start: "12:00", end: "12:30" }),
  });
  const holidays = editableList({ noun: "holiday", values: shop.holidays, createRow: holidayRow, nextValue: () => "" });
  openDialog({
    title: "Edit working hours",
    wide: true,
    body: el(
      "div.preview.shop-hours",
      {},
      field("Time zone", zone, "Such as Europe/Berlin. Shifts and due dates count in this zone."),
      el("datalist", { id: "time-zones" }, zones),
      shifts.element,
      el("p.muted", {}, "Without shifts, the shop is always open. A night shift belongs to the day when it starts."),
      breaks.element,
      holidays.element,
      ownHoursHint(shop),
    ),
    action: "Save",
    submit: () =>
      save({ timezone: zone.value.trim(), shifts: shifts.read(), breaks: breaks.read(), holidays: holidays.read() }),
  });
}
