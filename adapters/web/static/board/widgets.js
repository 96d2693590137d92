// Builds the small elements that panels and dialogs share: tags, buttons, notices and tables.

import { el } from "../dom.js";
import { daemonText } from "./text.js";

/** Return a small coloured label. `kind` is "good", "warn", "bad", "info" or empty. */
export function tag(kind, text) {
  return el(`span.tag.${kind}`, {}, text);
}

/** Return the tag for the state of a machine that is not up. */
export function machineStateTag(machineState) {
  return tag(machineState === "down" ? "bad" : "warn", machineState);
}

/** Return a button that does not submit its form. `kind` is a CSS class. */
export function button(label, onclick, kind = "") {
  return el(`button.${kind}`, { type: "button", onclick }, label);
}

/** Return a coloured banner with a text and optional buttons. `kind` is "warn" or "bad". */
export function notice(kind, text, ...controls) {
  return el(
    `div.notice.${kind}`,
    {},
    el("p", {}, daemonText(text)),
    controls.some(Boolean) && el("div.line", {}, controls),
  );
}

/** Return a list of `[name, value]` pairs. Pairs without a value are left out. */
export function definitionList(pairs) {
  const items = pairs.filter(([, value]) => value).map(([name, value]) => [el("dt", {}, name), el("dd", {}, value)]);
  return el("dl", {}, items);
}

/** Return a table with these column titles and rows. */
export function table(titles, rows) {
  const headings = titles.map((title) => el("th", {}, title));
  return el("table", {}, el("thead", {}, el("tr", {}, headings)), el("tbody", {}, rows));
}

/** Return a table row with one cell for each entry. `kind` is a CSS class. */
export function tableRow(cells, kind = "") {
  const columns = cells.map((cell) => el("td", {}, cell));
  return el(`tr.${kind}`, {}, columns);
}
