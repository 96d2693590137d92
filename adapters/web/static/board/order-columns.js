// Defines the columns of the order table: what each cell shows, and the keys by which the table can be sorted.

import { el } from "../dom.js";
import { formatDuration } from "../duration.js";
import { formatNumber, formatPercent } from "./format.js";
import { latenessTag, statusTags } from "./order-status.js";
import { riskOf, riskSummary } from "./risk.js";
import { isOpen, update } from "./state.js";
import { orderIdText } from "./text.js";
import { formatDateTime, formatDueDate } from "./time.js";

/** The value to sort by, for each title. An order whose value is null comes last in both directions. */
export const SORT_KEYS = {
  Order: ({ id }) => id,
  Priority: ({ priority }) => priority,
  Product: ({ product }) => product,
  Description: ({ description }) => description || null,
  Customer: ({ customer }) => customer || null,
  Reference: ({ reference }) => reference || null,
  Quantity: ({ quantity }) => quantity,
  Due: ({ due }) => due,
  "Planned end": ({ end }) => end,
  Progress: ({ progress }) => progress,
  Lateness: (order) => order.late || (order.due === null || order.end === null ? null : order.end - order.due),
  Risk: (order) => (riskOf(order)?.chance == null ? null : 1 - riskOf(order).chance),
};
/** The keys by which the first click sorts from the highest value down. */
export const DESCENDING_FIRST = new Set(["Priority", "Progress", "Lateness", "Risk"]);

/** Return one line of a cell. Its whole text is in the tooltip, because the cell may cut it short. */
const line = (text, kind = "") => el(`p.${kind}`, { title: text || null }, text);

function orderCell(order) {
  const open = () => update({ selectedOrderId: order.id });
  return [
    el("p", {}, el("button.inline", { "data-order": order.id, onclick: open }, orderIdText(order.id))),
    el("p.tags", {}, statusTags(order), order.priority > 0 && el("small.muted", {}, `priority ${order.priority}`)),
  ];
}

function progressCell(order) {
  const { route, steps_done: stepsDone, progress } = order;
  const step = route[stepsDone];
  let place = step ? `${step.stage}, step ${stepsDone + 1} of ${route.length}` : "";
  if (!isOpen(order)) place = "";
  else if (order.status === "planned") place = "Not started";
  return [
    el("p.progress", {}, el("meter", { value: progress, "aria-label": "Progress" }), formatPercent(progress)),
    line(place, "muted"),
  ];
}

function latenessCell(order) {
  if (order.late > 0) return el("p", {}, latenessTag(order));
  if (order.due === null || order.end === null) return null;
  return [line("On time"), line(`${formatDuration(order.due - order.end)} early`, "muted")];
}

/** The columns. Each has a CSS class, the titles of its sort keys, and a function that returns a cell's content. */
export const COLUMNS = [
  { name: "order", titles: ["Order", "Priority"], cell: orderCell },
  {
    name: "product",
    titles: ["Product", "Description"],
    cell: ({ product, description }) => [line(product), line(description, "muted")],
  },
  {
    name: "customer",
    titles: ["Customer", "Reference"],
    cell: ({ customer, reference }) => [line(customer), line(reference, "muted")],
  },
  { name: "quantity", titles: ["Quantity"], cell: ({ quantity }) => line(formatNumber(quantity, 6)) },
  { name: "due", titles: ["Due"], cell: ({ due }) => due !== null && line(formatDueDate(due)) },
  {
    name: "end",
    titles: ["Planned end"],
    cell: ({ end, status }) =>
      end !== null && [line(formatDateTime(end)), status === "done" && line("finished", "muted")],
  },
  { name: "done", titles: ["Progress"], cell: progressCell },
  { name: "lateness", titles: ["Lateness"], cell: latenessCell },
  { name: "chance", titles: ["Risk"], cell: riskSummary },
];
