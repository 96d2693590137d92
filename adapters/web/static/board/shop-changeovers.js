// Shows and edits the time that each stage needs to change from one product family to another.

import { el } from "../dom.js";
import { openDialog } from "./dialog.js";
import { numberInput, readNumber } from "./fields.js";
import { formatCount } from "./format.js";
import { table, tableRow } from "./widgets.js";

function stageTable(shop, timeCell) {
  const rows = shop.stages.map((stage) =>
    tableRow([
      [
        el("b", {}, stage.name),
        stage.has_other_changeovers && el("small.muted.block", {}, "The shop file has further changeover times."),
      ],
      timeCell(stage),
    ]),
  );
  const families = new Set(shop.products.map(({ family }) => family));
  const counts = `${formatCount(shop.products.length, "product")} in ${families.size.toLocaleString("en")}`;
  return [
    el(
      "p.muted",
      {},
      "A machine needs this time whenever its next order is of another family, such as another colour. ",
      `The shop has ${counts} ${families.size === 1 ? "family" : "families"}.`,
    ),
    table(["Stage", `Changeover (${shop.time_unit})`], rows),
  ];
}

/** Return the table of the stages' changeover times. */
export function changeoverSummary(shop) {
  return stageTable(shop, ({ changeover }) => changeover ?? el("span.muted", {}, "none"));
}

/** Open the dialog that edits the changeover times. `save(times)` writes them, by stage, to the shop file. */
export function openChangeoverDialog(shop, save) {
  const inputs = new Map(
    shop.stages.map(({ name, changeover }) => [
      name,
      numberInput(changeover, { "aria-label": `Changeover at ${name}` }),
    ]),
  );
  openDialog({
    title: "Edit changeovers",
    body: el(
      "div.preview",
      {},
      stageTable(shop, ({ name }) => inputs.get(name)),
    ),
    action: "Save",
    submit: () => save(Object.fromEntries([...inputs].map(([name, input]) => [name, readNumber(input)]))),
  });
}
