// Shows the dialog that previews a spreadsheet of orders and then imports it.

import { newEventId, post } from "../api.js";
import { el, setChildren } from "../dom.js";
import { openDialog, showToast } from "./dialog.js";
import { field, filePicker, select } from "./fields.js";
import { formatCount } from "./format.js";
import { formatDeadline } from "./time.js";
import { table, tableRow, tag } from "./widgets.js";

const MAX_PREVIEW_ROWS = 300;
/** The tag's kind and text for each effect that a row can have. */
const EFFECT_TAGS = {
  error: ["bad", "error"],
  new: ["good", "new"],
  change: ["info", "changed"],
  cancel: ["warn", "cancelled"],
  same: ["", "unchanged"],
};

/** Open the dialog that imports orders from a file. */
export function openUploadDialog() {
  // Each option is hidden until the daemon says that the file needs it.
  const options = {
    date_order: [
      "Dates",
      select([
        ["", "Choose…"],
        ["dmy", "Day first: 31/12"],
        ["mdy", "Month first: 12/31"],
      ]),
    ],
    decimal: [
      "Decimals",
      select([
        ["", "Choose…"],
        ["point", "Point: 1,234.5"],
        ["comma", "Comma: 1.234,5"],
      ]),
    ],
    sheet: ["Sheet", el("input", { placeholder: "Its name" })],
    encoding: ["Encoding", el("input", { placeholder: "Such as cp1251" })],
  };
  const fields = Object.entries(options).map(([name, [label, control]]) => {
    control.onchange = preview;
    return { name, control, element: Object.assign(field(label, control), { hidden: true }) };
  });
  const result = el("div.preview");
  let file;
  let batchId;
  let latestRequest = 0;

  function buildUrl(path, parameters = {}) {
    const given = fields.filter(({ control }) => control.value).map(({ name, control }) => [name, control.value]);
    const query = new URLSearchParams({ name: file.name, ...Object.fromEntries(given), ...parameters });
    return `/api/board/${path}?${query}`;
  }

  function pick(picked) {
    file = picked;
    for (const { control, element } of fields) {
      control.value = "";
      element.hidden = true;
    }
    preview();
  }

  /** Show what each row would do. The result of an older request is dropped. */
  async function preview() {
    const requestNumber = ++latestRequest;
    modal.confirm.disabled = true;
    modal.error.textContent = "";
    setChildren(result, el("p.muted", {}, "Reading…"));
    const parsed = await post(buildUrl("preview"), file).catch((error) => ({
      error: error.message,
      rows: [],
      notes: [],
      options: [],
    }));
    if (requestNumber === latestRequest) renderPreview(parsed);
  }

  function renderPreview({ error, notes, rows, options: offered }) {
    batchId = newEventId();
    for (const { name, element } of fields) if (offered.includes(name)) element.hidden = false;
    const rowsWith = (...effects) => rows.filter(({ effect }) => effects.includes(effect));
    const faulty = rowsWith("error");
    const effective = rowsWith("new", "change", "cancel");
    const totals = Object.entries(EFFECT_TAGS).map(([effect, [kind, word]]) => {
      const total = rowsWith(effect).length;
      return total > 0 && tag(kind, effect === "error" ? formatCount(total, word) : `${total} ${word}`);
    });
    const ordered = [...faulty, ...effective, ...rowsWith("same")];
    setChildren(
      result,
      el("p.line.wrap", {}, totals),
      notes.map((note) => el("p.muted", {}, note)),
      rows.length > 0 &&
        table(
          ["Row", "", "Order", "Product", "Quantity", "Due", "Priority"],
          ordered.slice(0, MAX_PREVIEW_ROWS).map(previewRow),
        ),
      rows.length > MAX_PREVIEW_ROWS &&
        el("p.muted", {}, `and ${formatCount(rows.length - MAX_PREVIEW_ROWS, "more row")}`),
    );
    modal.error.textContent = error ?? "";
    const skipped = faulty.length ? `, skip ${faulty.length}` : "";
    modal.confirm.textContent = `Import ${formatCount(effective.length, "row")}${skipped}`;
    modal.confirm.disabled = !effective.length;
  }

  const modal = openDialog({
    title: "Upload orders",
    wide: true,
    body: [
      el(
        "p.muted",
        {},
        "A CSV or xlsx file with the columns order_id, product and quantity, and perhaps due, release and priority. " +
          "A known id replaces that order. Nothing changes until you import.",
      ),
      el(
        "div.line.wrap.options",
        {},
        field("File", filePicker(pick)),
        fields.map(({ element }) => element),
      ),
      result,
    ],
    action: "Import",
    async submit() {
      const { accepted, refused, notes = [] } = await post(buildUrl("upload", { batch: batchId }), file);
      const rest = refused.length ? `; ${refused.length} refused: ${refused.slice(0, 3).join("; ")}` : "";
      const note = notes.slice(0, 3).join("; ") + (notes.length > 3 ? `; and ${notes.length - 3} more` : "");
      showToast(`${formatCount(accepted, "row")} imported${rest}`, refused.length > 0, note);
    },
  });
  modal.confirm.disabled = true;
}

function previewRow(parsed) {
  const firstCells = [parsed.row, tag(...EFFECT_TAGS[parsed.effect])];
  if (!parsed.error) {
    return tableRow([
      ...firstCells,
      parsed.order_id,
      parsed.product,
      parsed.quantity,
      parsed.due && formatDeadline(parsed.due),
      parsed.priority,
    ]);
  }
  const faulty = tableRow(firstCells, "faulty");
  faulty.append(el("td", { colspan: 5 }, parsed.error.replace(/^row \d+[,:] /, "")));
  return faulty;
}
