// Prints the dispatch lists of all machines, one page each, with a barcode for each order.

import { get } from "../api.js";
import { $, el, setChildren } from "../dom.js";
import { formatDuration } from "../duration.js";
import { openDialog } from "./dialog.js";
import { field, select } from "./fields.js";
import { formatCount, formatNumber } from "./format.js";
import { state } from "./state.js";
import { orderIdText } from "./text.js";
import { TIME_UNIT_MS, formatDateTime, formatDueDate, parseInstant } from "./time.js";

const SVG_NAMESPACE = "http://www.w3.org/2000/svg";
/** The white space that Code 128 needs on each side, in modules. */
const QUIET_ZONE = 10;
/** The widths of a module. They are whole dots of a printer with 300 or 600 dots per inch. */
const WIDE_MODULE_MM = 25.4 / 75;
const NARROW_MODULE_MM = 25.4 / 100;
const MAX_WIDE_BARCODE_MM = 56;
const BARCODE_HEIGHT_MM = 8;
/** The id's font has a fixed width. A longer id than this gets smaller letters. */
const FULL_SIZE_ID_LENGTH = 18;

/** Ask which lists to print, and open the browser's print dialog with them. */
export function openPrintDialog() {
  const stages = [...new Set(state.plan.machines.map(({ stage }) => stage))];
  const place = select([["", "All machines"], ...stages.map((stage) => [stage, `All of ${stage}`])]);
  openDialog({
    title: "Print the lists",
    body: field("Machines", place, "Each machine gets one page. The terminal's scanner reads the barcodes."),
    action: "Print",
    async submit() {
      const { lists, ...plan } = await get("/api/board/lists");
      const chosen = lists.filter(({ stage }) => !place.value || stage === place.value);
      if (!chosen.length) throw new Error("The shop has no machines yet.");
      setChildren(
        $("#sheets"),
        chosen.map((list) => sheet(list, plan)),
      );
      // The dialog closes first. Some browsers lay out the pages only after `print` has returned.
      setTimeout(print);
    },
  });
}
addEventListener("afterprint", () => setChildren($("#sheets")));

function sheet({ machine, stage, state: machineState, items, more }, { plan_id: planId, generated_at: generatedAt }) {
  const titles = ["", "Order", "Product", "To make", "Start", "Good", "Scrap"];
  return el(
    "section.sheet",
    {},
    el("h2", {}, machine, el("small", {}, ` ${stage}${machineState === "down" ? ", down" : ""}`)),
    el("p", {}, `${state.plan.shop.name}. Plan ${planId} of ${formatDateTime(generatedAt)}.`),
    items.length
      ? el(
          "table",
          {},
          el(
            "thead",
            {},
            el(
              "tr",
              {},
              titles.map((title) => el("th", {}, title)),
            ),
          ),
          el("tbody", {}, items.map(itemRow)),
        )
      : el("p", {}, "No work is planned."),
    more > 0 && el("p", {}, `Not on this page: ${formatCount(more, "later job")}.`),
  );
}

function itemRow(item, index) {
  const { changeover, status } = item;
  const id = orderIdText(item.order_id);
  id.style.setProperty("--shrink", Math.max(0.55, Math.min(1, FULL_SIZE_ID_LENGTH / item.order_id.length)));
  const lines = (...texts) => texts.filter(Boolean).map((text) => el("p", {}, text));
  const setup = changeover && `Changeover ${formatDuration(changeover.time * TIME_UNIT_MS[state.plan.shop.time_unit])}`;
  const next = item.next_stage ? `Next: ${item.next_stage}` : "Last step";
  const cells = [
    index + 1,
    [barcode(item.barcode), el("p", {}, id)],
    lines(
      [el("b", {}, item.product), " ", item.description],
      [next, item.customer].filter(Boolean).join(" · "),
      item.note,
    ),
    lines(el("b", {}, formatNumber(item.quantity, 6)), item.rush && "RUSH"),
    lines(
      el("b", {}, status === "running" ? "Running" : formatDateTime(parseInstant(item.start))),
      item.due && `Due ${formatDueDate(item.due)}`,
      setup,
    ),
    null,
    null,
  ];
  return el(
    "tr",
    {},
    cells.map((cell) => el("td", {}, cell)),
  );
}

/** Return a barcode as SVG. `modules` has a 1 for each black module and a 0 for each white one. */
function barcode(modules) {
  const width = modules.length + 2 * QUIET_ZONE;
  const moduleMm = width * WIDE_MODULE_MM <= MAX_WIDE_BARCODE_MM ? WIDE_MODULE_MM : NARROW_MODULE_MM;
  const bars = [...modules.matchAll(/1+/g)].map(
    ({ 0: bar, index }) => `M${QUIET_ZONE + index} 0h${bar.length}v1h${-bar.length}z`,
  );
  const svg = document.createElementNS(SVG_NAMESPACE, "svg");
  svg.setAttribute("viewBox", `0 0 ${width} 1`);
  svg.setAttribute("preserveAspectRatio", "none");
  svg.setAttribute("width", `${width * moduleMm}mm`);
  svg.setAttribute("height", `${BARCODE_HEIGHT_MM}mm`);
  svg.appendChild(document.createElementNS(SVG_NAMESPACE, "path")).setAttribute("d", bars.join(""));
  return svg;
}
