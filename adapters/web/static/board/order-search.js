// Searches all orders that the journal keeps, for the Reports page.

import { get } from "../api.js";
import { el, setChildren } from "../dom.js";
import { capitalise, formatNumber } from "./format.js";
import { openOrderRecord, orderStatusTags } from "./order-record.js";
import { formatDateTime, formatDeadline, parseInstant } from "./time.js";
import { button, notice, table, tableRow } from "./widgets.js";

/** The search waits this long for the next keystroke. */
const TYPING_PAUSE_MS = 250;

/** Return a button that shows an order's id and opens its record. */
export function orderLink(orderId) {
  return button(orderId, () => openOrderRecord(orderId), "inline.order-link");
}

/** Return the search `box`, and the element for its `results`, which is hidden while the box is empty. */
export function createOrderSearch() {
  const label = "Find any order by id, product, customer or reference";
  const box = el("input", { type: "search", placeholder: "Find any order", title: label, "aria-label": label });
  box.maxLength = 200;
  const results = el("section.card.report-part", { "aria-label": "Orders found", hidden: true });
  let timer;

  async function search() {
    const text = box.value.trim();
    results.hidden = !text;
    if (!text) return setChildren(results);
    if (!results.firstChild) setChildren(results, el("p.muted", {}, "Searching…"));
    const content = await get(`/api/reports/orders?${new URLSearchParams({ q: text })}`, { timeoutS: 130 }).then(
      foundOrders,
      ({ message }) => notice("bad", capitalise(message)),
    );
    if (text !== box.value.trim()) return;
    setChildren(results, content);
    results.scrollIntoView({ block: "nearest" });
  }

  box.oninput = () => {
    clearTimeout(timer);
    timer = setTimeout(search, TYPING_PAUSE_MS);
  };
  return { box, results };
}

function foundOrders({ orders, more }) {
  if (!orders.length) return el("p.muted", {}, "The journal keeps no such order.");
  const rows = orders.map((order) =>
    tableRow([
      orderLink(order.order_id),
      `${formatNumber(order.quantity)} × ${order.product}`,
      order.customer,
      order.reference,
      orderStatusTags(order),
      el("time", {}, order.due && formatDeadline(parseInstant(order.due))),
      el("time", {}, order.closed && formatDateTime(parseInstant(order.closed))),
    ]),
  );
  return [
    el("h3", {}, "Orders found"),
    table(["Order", "Product", "Customer", "Reference", "Status", "Due", "Closed"], rows),
    more && el("p.muted", {}, `These are the first ${orders.length}. Add a word to find fewer.`),
  ];
}
