// A spreadsheet of orders: what each row would do, and then doing it.

import { newId, post } from "../api.js";
import { el, fill } from "../dom.js";
import { deadline } from "./time.js";
import { count, dialog, field, filePicker, row, select, table, tag, toast } from "./widgets.js";

const SHOWN_ROWS = 300;
const EFFECTS = { error: ["bad", "error"], new: ["good", "new"], change: ["info", "changed"], cancel: ["warn", "cancelled"], same: ["", "unchanged"] };

export function uploadDialog() {
  const options = {
    date_order: ["Dates", select([["", "Choose…"], ["dmy", "Day first: 31/12"], ["mdy", "Month first: 12/31"]])],
    decimal: ["Decimals", select([["", "Choose…"], ["point", "Point: 1,234.5"], ["comma", "Comma: 1.234,5"]])],
    sheet: ["Sheet", el("input", { placeholder: "Its name" })],
    encoding: ["Encoding", el("input", { placeholder: "Such as cp1251" })],
  };
  const fields = Object.entries(options).map(([name, [label, control]]) => {
    control.onchange = preview;
    return { name, control, element: Object.assign(field(label, control), { hidden: true }) };
  });
  const result = el("div.preview");
  let file, batch;
  let asked = 0;

  function address(path, more = {}) {
    const given = fields.filter(({ control }) => control.value).map(({ name, control }) => [name, control.value]);
    return `/api/board/${path}?${new URLSearchParams({ name: file.name, ...Object.fromEntries(given), ...more })}`;
  }

  function pick(picked) {
    file = picked;
    for (const { control, element } of fields) [control.value, element.hidden] = ["", true];
    preview();
  }

  async function preview() {
    const turn = ++asked;
    box.confirm.disabled = true;
    box.error.textContent = "";
    fill(result, el("p.muted", {}, "Reading…"));
    const found = await post(address("preview"), file).catch((refusal) => ({ error: refusal.message, rows: [], notes: [], options: [] }));
    if (turn === asked) show(found);
  }

  function show({ error, notes, rows, options: offered }) {
    batch = newId();
    for (const { name, element } of fields) if (offered.includes(name)) element.hidden = false;
    const having = (...effects) => rows.filter(({ effect }) => effects.includes(effect));
    const [faulty, effective] = [having("error"), having("new", "change", "cancel")];
    const totals = Object.entries(EFFECTS).map(([effect, [kind, word]]) => {
      const number = having(effect).length;
      return number > 0 && tag(kind, effect === "error" ? count(number, word) : `${number} ${word}`);
    });
    const ordered = [...faulty, ...effective, ...having("same")];
    fill(
      result,
      el("p.line.wrap", {}, totals),
      notes.map((note) => el("p.muted", {}, note)),
      rows.length > 0 && table(["Row", "", "Order", "Product", "Quantity", "Due", "Priority"], ordered.slice(0, SHOWN_ROWS).map(line)),
      rows.length > SHOWN_ROWS && el("p.muted", {}, `and ${count(rows.length - SHOWN_ROWS, "more row")}`),
    );
    box.error.textContent = error ?? "";
    box.confirm.textContent = `Import ${count(effective.length, "row")}${faulty.length ? `, skip ${faulty.length}` : ""}`;
    box.confirm.disabled = !effective.length;
  }

  const box = dialog({
    title: "Upload orders",
    wide: true,
    body: [
      el("p.muted", {}, "A CSV or xlsx file with the columns order_id, product and quantity, and perhaps due, release and priority. A known id replaces that order. Nothing changes until you import."),
      el("div.line.wrap.options", {}, field("File", filePicker(pick)), fields.map(({ element }) => element)),
      result,
    ],
    action: "Import",
    async submit() {
      const { accepted, refused } = await post(address("upload", { batch }), file);
      const rest = refused.length ? `; ${refused.length} refused: ${refused.slice(0, 3).join("; ")}` : "";
      toast(`${count(accepted, "row")} imported${rest}`, refused.length > 0);
    },
  });
  box.confirm.disabled = true;
}

function line(found) {
  const start = [found.row, tag(...EFFECTS[found.effect])];
  if (!found.error) return row([...start, found.order_id, found.product, found.quantity, found.due && deadline(found.due), found.priority]);
  const faulty = row(start, "faulty");
  faulty.append(el("td", { colspan: 5 }, found.error.replace(/^row \d+[,:] /, "")));
  return faulty;
}
