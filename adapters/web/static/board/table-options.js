// Lets the user say how an uploaded table is to be read: the field of each column, and what the file leaves in doubt.

import { el, setChildren } from "../dom.js";
import { field, select } from "./fields.js";
import { button, table, tableRow } from "./widgets.js";

const choose = (...choices) => select([["", "Choose…"], ...choices]);

/** The label and the control of each option. An option is hidden until the daemon says that the file needs it. */
const OPTIONS = {
  date_order: ["Dates", () => choose(["dmy", "Day first: 31/12"], ["mdy", "Month first: 12/31"])],
  decimal: ["Decimals", () => choose(["point", "Point: 1,234.5"], ["comma", "Comma: 1.234,5"])],
  priorities: [
    "Priorities",
    () => choose(["highest-first", "The highest number goes first"], ["lowest-first", "The lowest number goes first"]),
  ],
  sheet: ["Sheet", () => el("input", { placeholder: "Its name" })],
  encoding: ["Encoding", () => el("input", { placeholder: "Such as cp1251" })],
};

/**
 * Return the controls for one file. `onChange` is called when the user changes any of them.
 *
 * - `options` and `columns` are the elements to place in the dialog.
 * - `show(reading)` takes the daemon's description of how it has read the file.
 * - `toQuery()` returns the choices as pairs for a URL's query.
 * - `reset()` forgets the choices, for another file.
 */
export function createTableOptions(onChange) {
  const options = Object.entries(OPTIONS).map(([name, [label, createControl]]) => {
    const control = Object.assign(createControl(), { onchange: onChange });
    return { name, control, element: Object.assign(field(label, control), { hidden: true }) };
  });
  const columnsBox = el("details.columns", { hidden: true });
  const fieldByTitle = new Map();

  function chooseField(title, chosen) {
    // A field has one column, so an earlier choice of it gives way.
    for (const [other, name] of fieldByTitle) if (name === chosen && name !== "ignore") fieldByTitle.delete(other);
    fieldByTitle.set(title, chosen);
    onChange();
  }

  function columnRow({ title, field: current, example }, fields) {
    const choices = [["ignore", "(not read)"], ...fields.map((name) => [name, name.replaceAll("_", " ")])];
    const control = select(choices, current ?? "ignore", { "aria-label": `Field of ${title}` });
    control.onchange = () => chooseField(title, control.value);
    return tableRow([title, example, control]);
  }

  function ignoreAll(columns) {
    for (const { title } of columns) fieldByTitle.set(title, "ignore");
    onChange();
  }

  function show({ options: offered, columns, fields, needs_mapping: needsMapping }) {
    for (const { name, element } of options) if (offered.includes(name)) element.hidden = false;
    const unread = columns.filter((column) => !column.field);
    columnsBox.hidden = !columns.length;
    columnsBox.open ||= needsMapping;
    const rows = columns.map((column) => columnRow(column, fields));
    setChildren(
      columnsBox,
      el("summary", {}, `Columns: ${columns.length - unread.length} of ${columns.length} are read`),
      table(["Column", "First value", "Read as"], rows),
      needsMapping && unread.length > 0 && button("Always leave the other columns out", () => ignoreAll(unread)),
    );
  }

  function toQuery() {
    return [
      ...options.filter(({ control }) => control.value).map(({ name, control }) => [name, control.value]),
      ...[...fieldByTitle].map(([title, name]) => ["column", `${title}=${name}`]),
    ];
  }

  function reset() {
    fieldByTitle.clear();
    columnsBox.hidden = true;
    columnsBox.open = false;
    for (const { control, element } of options) {
      control.value = "";
      element.hidden = true;
    }
  }

  return { options: options.map(({ element }) => element), columns: columnsBox, show, toQuery, reset };
}
