// Shows the dialog that previews a spreadsheet of orders, and then syncs the order book with it.

import { post } from "../api.js";
import { el, setChildren } from "../dom.js";
import { openDialog, showToast } from "./dialog.js";
import { field, filePicker, select } from "./fields.js";
import { formatCount } from "./format.js";
import { createTableOptions } from "./table-options.js";
import { notice, table, tableRow, tag } from "./widgets.js";

const MAX_PREVIEW_ROWS = 300;
const SYNC_TIMEOUT_S = 300;
/** The tag's kind and text for each effect that a sync can have on an order. */
const EFFECT_TAGS = {
  rejected: ["bad", "rejected"],
  new: ["good", "new"],
  returned: ["good", "listed again"],
  changed: ["info", "changed"],
  closed: ["info", "closed"],
  cancelled: ["warn", "cancelled"],
  missing_cancelled: ["warn", "missing and cancelled"],
  missing_started: ["warn", "missing but started"],
  kept: ["", "kept"],
  skipped: ["", "skipped"],
  unchanged: ["", "unchanged"],
};
const EXPLANATIONS = {
  returned: "An earlier file lacked it. It comes back.",
  closed: "The file says that it is finished.",
  cancelled: "The file says that it is cancelled.",
  missing_cancelled: "The file no longer lists it, and it has not been started.",
  missing_started: "The file no longer lists it. It stays in the plan, with an alarm.",
  kept: "It stays as it is, because the file may not be whole.",
  skipped: "The file says that it is finished or cancelled.",
};
/** Losses come first, so that 150 new orders do not hide one cancellation. */
const PREVIEW_ORDER = "rejected cancelled missing_cancelled missing_started closed returned changed new".split(" ");

/** Open the dialog that syncs the orders with a file. */
export function openUploadDialog() {
  const reading = createTableOptions(preview);
  const missing = select([
    ["check", "Cancel, unless too many are missing"],
    ["keep", "Keep: the file is only a part"],
    ["cancel", "Cancel: the file is whole"],
  ]);
  missing.onchange = preview;
  const result = el("div.preview.sync");
  let file;
  let latestRequest = 0;

  function sendFile(isDryRun) {
    const choices = [["name", file.name], ["missing", missing.value], ["dry_run", isDryRun], ...reading.toQuery()];
    return post(`/api/board/sync?${new URLSearchParams(choices)}`, file, { timeoutS: SYNC_TIMEOUT_S });
  }

  function pick(picked) {
    file = picked;
    reading.reset();
    preview();
  }

  /** Show what the file would do. The result of an older request is dropped. */
  async function preview() {
    if (!file) return;
    const requestNumber = ++latestRequest;
    modal.confirm.disabled = true;
    modal.error.textContent = "";
    setChildren(result, el("p.muted", {}, "Reading…"));
    const report = await sendFile(true).catch((error) => ({ error: error.message }));
    if (requestNumber !== latestRequest) return;
    if (report.reading) reading.show(report.reading);
    setChildren(result, report.rows && renderReport(report));
    modal.error.textContent = report.error ?? "";
    modal.confirm.disabled = Boolean(report.error);
  }

  async function submit() {
    const { error, counts, rows } = await sendFile(false);
    if (error) throw new Error(error);
    const rejections = rows.filter((row) => row.error).map((row) => `${row.order_id}: ${row.error}`);
    const note = rejections.slice(0, 3).join("; ") + (rejections.length > 3 ? "; and more" : "");
    const totals = listTotals(counts).map(([, text]) => text);
    showToast(`Synced: ${totals.join(", ")}`, false, note);
  }

  const modal = openDialog({
    title: "Upload orders",
    wide: true,
    body: [
      el(
        "p.muted",
        {},
        "Choose your ERP's export, or any CSV or xlsx file with an order, a product and a quantity in each row. " +
          "What the file does not have stays as it is. Nothing changes until you choose Sync.",
      ),
      el(
        "div.line.wrap.options",
        {},
        field("File", filePicker(pick)),
        field("Missing orders", missing),
        reading.options,
      ),
      reading.columns,
      result,
    ],
    action: "Sync",
    submit,
  });
  modal.confirm.disabled = true;
}

/** Return the tag's kind and text for each effect that occurs, such as "12 new". */
function listTotals(counts) {
  return Object.entries(EFFECT_TAGS)
    .filter(([effect]) => counts[effect] > 0)
    .map(([effect, [kind, words]]) => [kind, `${counts[effect]} ${words}`]);
}

function renderReport({ warning, notes, counts, rows }) {
  const rank = ({ effect }) => (PREVIEW_ORDER.includes(effect) ? PREVIEW_ORDER.indexOf(effect) : PREVIEW_ORDER.length);
  const shown = rows.toSorted((one, other) => rank(one) - rank(other)).slice(0, MAX_PREVIEW_ROWS);
  const totals = listTotals(counts).map(([kind, text]) => tag(kind, text));
  return [
    el("p.line.wrap", {}, totals),
    warning && notice("warn", warning),
    notes.map((note) => (note.includes(": warning: ") ? notice("warn", note) : el("p.muted", {}, note))),
    shown.length > 0 && table(["Row", "Order", "Effect", "Details"], shown.map(renderRow)),
    rows.length > shown.length && el("p.muted", {}, `and ${formatCount(rows.length - shown.length, "more row")}`),
  ];
}

function renderRow({ row, order_id: orderId, effect, changes, error, note }) {
  const shownChanges = changes.map((change) => renderChange(change, effect === "new"));
  const details = [shownChanges, error ?? note ?? EXPLANATIONS[effect]];
  return tableRow([row, orderId, tag(...EFFECT_TAGS[effect]), details], error ? "faulty" : "");
}

function renderChange({ field: name, from, to }, isNew) {
  const values = isNew ? [to] : [from ?? "none", " → ", el("b", {}, to ?? "none")];
  return el("span.field-change", {}, el("span.muted", {}, `${name} `), values);
}
