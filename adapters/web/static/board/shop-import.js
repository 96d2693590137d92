// Shows the dialogs that import and export routings and machines, and invites the planner of an empty shop to import.

import { post } from "../api.js";
import { $, el, setChildren } from "../dom.js";
import { openDialog, showToast } from "./dialog.js";
import { download } from "./download.js";
import { field, filePicker, select } from "./fields.js";
import { capitalise, formatCount } from "./format.js";
import { patchChildren } from "./patch.js";
import { state, watch } from "./state.js";
import { createTableOptions } from "./table-options.js";
import { button, notice, table, tableRow, tag } from "./widgets.js";

const EFFECT_KINDS = { new: "good", changed: "info", removed: "warn" };
/** Both files go in one request as Base64, which must stay below the daemon's limit for an upload. */
const MAX_FILE_BYTES = 6_000_000;
const TIMEOUT_S = 180;

function readAsBase64(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.split(",")[1] ?? "");
    reader.onerror = () => reject(reader.error);
    reader.readAsDataURL(file);
  });
}

/** Return the controls for one table: its file, and the choices for reading it. */
function createTableInput(kind, hint, onChange) {
  const options = createTableOptions(onChange);
  const input = { kind, options, file: null };
  const picker = filePicker((file) => {
    input.file = file;
    options.reset();
    onChange();
  });
  const title = capitalise(kind);
  picker.setAttribute("aria-label", `${title} file`);
  input.element = el(
    "section.table-input",
    { "aria-label": `${title} table` },
    field(title, picker, hint),
    el("div.line.wrap", {}, options.options),
    options.columns,
  );
  return input;
}

/** Return the tables that have a file, as the daemon takes them. */
async function encodeTables(inputs) {
  const chosen = inputs.filter(({ file }) => file);
  if (chosen.reduce((sum, { file }) => sum + file.size, 0) > MAX_FILE_BYTES) {
    throw new Error("The files are larger than 6 MB. Save them as xlsx, or use the command flowdispatch import.");
  }
  const tables = {};
  for (const { kind, file, options } of chosen) {
    const pairs = options.toQuery();
    const column = pairs.filter(([name]) => name === "column").map(([, value]) => value);
    tables[kind] = { ...Object.fromEntries(pairs), column, name: file.name, data: await readAsBase64(file) };
  }
  return tables;
}

function previewContent({ faults, warnings, notes, summary, changes, unlisted_changes: unlisted }) {
  const rows = changes.map(({ kind, name, effect, details }) =>
    tableRow([
      tag(EFFECT_KINDS[effect], effect),
      kind,
      el("b", {}, name),
      details.map((detail) => el("p", {}, detail)),
    ]),
  );
  const faultItems = faults.map((fault) => el("li", {}, fault));
  const counts = summary.map((line) => tag("", line));
  return [
    faults.length > 0 && el("ul.faults", { "aria-label": "Faults" }, faultItems),
    el("p.line.wrap", { role: "status" }, counts),
    warnings.map((warning) => notice("warn", warning)),
    notes.map((note) => el("p.muted", {}, note)),
    !faults.length && !changes.length && el("p", {}, "The shop already agrees with these tables."),
    rows.length > 0 && table(["Change", "Kind", "Name", "Details"], rows),
    unlisted > 0 && el("p.muted", {}, `and ${formatCount(unlisted, "more change")}`),
  ];
}

/** Open the dialog that previews and imports routings and machines. Any `onImported` is called after an import. */
export function openImportDialog(onImported) {
  const inputs = [
    createTableInput("routings", "A row for each step: product, step, stage, setup and time per piece.", preview),
    createTableInput("machines", "Optional. A row for each machine: its name and its stage.", preview),
  ];
  const result = el("div.preview");
  let previewed = null;
  let latestRequest = 0;

  /** Show what the import would do. The result of an older request is dropped. */
  async function preview() {
    const requestNumber = ++latestRequest;
    previewed = null;
    modal.confirm.disabled = true;
    modal.error.textContent = "";
    setChildren(result, el("progress", { "aria-label": "Reading the tables" }));
    try {
      const tables = await encodeTables(inputs);
      const answer = await post("/api/board/import/preview", { tables }, { timeoutS: TIMEOUT_S });
      if (requestNumber !== latestRequest) return;
      for (const { kind, options } of inputs) if (answer.readings[kind]) options.show(answer.readings[kind]);
      setChildren(result, previewContent(answer));
      if (answer.faults.length) modal.error.textContent = "Nothing can be imported until the faults above are mended.";
      previewed = { tables, version: answer.version };
      modal.confirm.disabled = answer.faults.length > 0 || answer.changes.length === 0;
    } catch (error) {
      if (requestNumber !== latestRequest) return;
      setChildren(result);
      modal.error.textContent = error.message;
    }
  }

  const modal = openDialog({
    title: "Import routings and machines",
    wide: true,
    body: el(
      "div.preview.shop-import",
      {},
      el("p.muted", {}, "Choose CSV or xlsx files. What they lack stays as it is. Nothing changes until you import."),
      el(
        "div.table-inputs",
        {},
        inputs.map(({ element }) => element),
      ),
      result,
    ),
    action: "Import",
    async submit() {
      if (!previewed) return false;
      const { summary } = await post("/api/board/import", previewed, { timeoutS: TIMEOUT_S });
      showToast(`Imported. ${summary.join(". ")}.`);
      await onImported?.();
    },
  });
  modal.confirm.disabled = true;
}

/** Open the dialog that downloads the routings and the machines, in the form that the import reads. */
export function openTableExportDialog() {
  const format = select([
    ["xlsx", "Workbook (xlsx)"],
    ["csv", "Table (CSV)"],
  ]);
  const downloadButton = (kind) =>
    button(`Download ${kind}`, async () => {
      modal.error.textContent = "";
      await download(`/api/board/tables/${kind}.${format.value}`).catch((error) => {
        modal.error.textContent = error.message;
      });
    });
  const modal = openDialog({
    title: "Export routings and machines",
    body: el(
      "div.preview",
      {},
      el("p.muted", {}, "You can change these tables in a spreadsheet and import them again."),
      field("Format", format),
      el("p.line.wrap", {}, downloadButton("routings"), downloadButton("machines")),
    ),
  });
}

/** Show a card over the chart while the shop has no products. */
export function inviteToImport() {
  const card = el("div.card", { id: "no-routings", hidden: true });
  $("#stage").append(card);
  watch(["plan", "isPlanner"], () => {
    card.hidden = !state.plan || state.plan.products.length > 0 || state.plan.orders.length > 0;
    if (card.hidden) return setChildren(card);
    patchChildren(
      card,
      el("h2", {}, "No products yet"),
      state.isPlanner
        ? [
            el("p", {}, "Begin with your routings and your machines, from a spreadsheet or as your ERP exports them."),
            button("Import routings", () => openImportDialog(), "primary"),
          ]
        : el("p", {}, "The plan appears here once a planner has imported routings and orders."),
    );
  });
}
