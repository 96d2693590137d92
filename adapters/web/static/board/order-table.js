// Shows the Orders page: a table of all orders that can be sorted, filtered and searched, with actions on many rows.
//
// All rows have the same height, and only those in view exist. So the table is as quick with thousands of orders.

import { $, el } from "../dom.js";
import { formatCount, formatNumber } from "./format.js";
import { openOrderDialog } from "./forms.js";
import { applyAtOnce, openCancelDialog, openDueDialog, openPriorityDialog, openRushDialog } from "./order-actions.js";
import { COLUMNS, DESCENDING_FIRST, SORT_KEYS } from "./order-columns.js";
import { ORDER_GROUPS, createSearch } from "./order-status.js";
import { orderDetails } from "./orders.js";
import { patchChildren } from "./patch.js";
import { isOpen, selectedOrder, state, update, watch } from "./state.js";
import { prepareQueryWorker } from "./sync.js";
import { isDayEnd } from "./time.js";
import { button } from "./widgets.js";

/** So many rows beyond each edge of the view exist too, so that scrolling shows no gap. */
const SPARE_ROWS = 10;
/** The column of ids has room for so many characters. */
const MIN_ID_LENGTH = 11;
const MAX_ID_LENGTH = 26;
const ALWAYS_OFFERED_GROUPS = new Set(["Open", "Late"]);
const GROUPS = { ...ORDER_GROUPS, All: () => true };
const collator = new Intl.Collator("en", { numeric: true });
const sheet = $("#order-sheet");
const body = $("#order-rows");
const searchBox = $("#order-search");
const sortChoice = $("#order-sort");

/** What the user has chosen. `selected` holds order ids, and `anchorId` is the one from which Shift selects. */
const choice = { group: "Open", sortKey: "Due", isDescending: false, selected: new Set(), anchorId: null };
/** The orders that pass the filter and the search, in the table's order. */
let rows = [];
/** The row elements that exist, by order id. A row keeps its element, and so its focus, while it is in view. */
let rowElements = new Map();
let isPrinting = false;

/** Go to the Orders page, and show the group of orders with this name. */
export function showOrderTable(group) {
  searchBox.value = "";
  location.hash = "orders";
  choice.group = group;
  update({ selectedOrderId: null, page: "orders" });
  sheet.scrollTop = 0;
}

/** Change what the table lists, and show it from its top. */
function choose(changes) {
  Object.assign(choice, changes);
  sheet.scrollTop = 0;
  render();
}

function sortOrders(orders) {
  const direction = choice.isDescending ? -1 : 1;
  const compareValues = (one, other) => {
    if (one === null || other === null) return (one === null) - (other === null);
    return direction * (typeof one === "string" ? collator.compare(one, other) : one - other);
  };
  return orders
    .map((order) => ({ order, value: SORT_KEYS[choice.sortKey](order) }))
    .sort((one, other) => compareValues(one.value, other.value) || collator.compare(one.order.id, other.order.id))
    .map(({ order }) => order);
}

function render() {
  if (!state.plan || state.page !== "orders") return;
  // An order that has been closed can no longer be acted on.
  for (const id of choice.selected) {
    const order = state.plan.orderById.get(id);
    if (!order || !isOpen(order)) choice.selected.delete(id);
  }
  const found = state.plan.orders.filter(createSearch(searchBox.value));
  rows = sortOrders(found.filter(GROUPS[choice.group]));
  fitColumns();
  renderGroups(found);
  renderEmptyNote(found);
  renderSelection();
}

/** Give the columns the width that the ids and the due dates of all orders need, so that they stay while scrolling. */
function fitColumns() {
  const { orders } = state.plan;
  const table = $("#order-table");
  const idLength = orders.reduce((longest, { id }) => Math.max(longest, id.length), MIN_ID_LENGTH);
  table.style.setProperty("--id-length", Math.min(idLength, MAX_ID_LENGTH));
  table.classList.toggle(
    "due-times",
    orders.some(({ due }) => due !== null && !isDayEnd(due)),
  );
  table.classList.toggle("selectable", state.isPlanner);
  table.ariaRowCount = rows.length + 1;
}

function renderSelection() {
  renderActions();
  renderHead();
  renderRows();
}

function renderGroups(found) {
  const chips = Object.entries(GROUPS).map(([name, isIncluded]) => {
    const total = found.filter(isIncluded).length;
    const isChosen = name === choice.group;
    const attributes = { "aria-pressed": String(isChosen), onclick: () => choose({ group: name }) };
    const isOffered = total > 0 || isChosen || ALWAYS_OFFERED_GROUPS.has(name);
    return isOffered && el("button.chip", attributes, `${name} ${formatNumber(total)}`);
  });
  patchChildren($("#order-groups"), chips);
  patchChildren($("#order-add"), state.isPlanner && button("Add order", () => openOrderDialog(), "primary"));
}

function renderEmptyNote(found) {
  const note = $("#order-none");
  note.hidden = rows.length > 0;
  if (note.hidden) return;
  patchChildren(
    note,
    state.plan.orders.length ? "No order fits. " : "There are no orders yet. ",
    found.length > 0 &&
      button(`Show ${formatCount(found.length, "other order")}`, () => choose({ group: "All" }), "inline"),
    !found.length &&
      searchBox.value && ["Orders that were closed long ago are under ", el("a", { href: "#reports" }, "Reports"), "."],
  );
}

function clearSelection() {
  choice.selected.clear();
  renderSelection();
}

/** Show the buttons for the selected orders. Each acts on those of them that it would change. */
function renderActions() {
  const bar = $("#order-actions");
  bar.hidden = !state.isPlanner;
  const selectedOrders = () => [...choice.selected].map((id) => state.plan.orderById.get(id));
  const orders = selectedOrders();
  const notListed = orders.length - rows.filter(({ id }) => choice.selected.has(id)).length;
  const action = (label, run, isChanged = () => true, kind = "") => {
    const onclick = () =>
      run(
        selectedOrders()
          .filter(isChanged)
          .map(({ id }) => id),
      );
    return el(`button.${kind}`, { disabled: !orders.some(isChanged), onclick }, label);
  };
  const count = `${formatNumber(orders.length)} selected${notListed ? `, ${notListed} of them not shown` : ""}`;
  bar.classList.toggle("idle", !orders.length);
  patchChildren(
    bar,
    el("p", { role: "status" }, orders.length ? el("b", {}, count) : "Select orders to change them."),
    action("Rush", openRushDialog, ({ rush }) => !rush),
    action(
      "End rush",
      (ids) => applyAtOnce("unrush", ids, "no longer rushed"),
      ({ rush }) => rush,
    ),
    action(
      "Hold",
      (ids) => applyAtOnce("hold", ids, "on hold"),
      ({ held }) => !held,
    ),
    action(
      "Release",
      (ids) => applyAtOnce("release", ids, "released"),
      ({ held }) => held,
    ),
    action("Priority", openPriorityDialog),
    action("Due date", openDueDialog),
    action(
      "Cancel orders",
      (ids) => openCancelDialog(ids, clearSelection),
      () => true,
      "caution",
    ),
    action("Select none", clearSelection),
  );
}

function sortBy(sortKey) {
  choose({ sortKey, isDescending: sortKey === choice.sortKey ? !choice.isDescending : DESCENDING_FIRST.has(sortKey) });
}

function renderHead() {
  const selectable = rows.filter(isOpen);
  const selectedCount = selectable.filter(({ id }) => choice.selected.has(id)).length;
  const direction = choice.isDescending ? "descending" : "ascending";
  const all = $("#order-all");
  all.checked = selectedCount > 0 && selectedCount === selectable.length;
  all.indeterminate = selectedCount > 0 && !all.checked;
  for (const heading of sheet.querySelectorAll("th[data-column]")) {
    const { titles } = COLUMNS[heading.dataset.column];
    heading.ariaSort = titles.includes(choice.sortKey) ? direction : null;
    for (const each of heading.children) each.dataset.sorted = each.textContent === choice.sortKey ? direction : "";
  }
  sortChoice.value = choice.sortKey;
}

function setSelected(orders, isSelected) {
  if (isSelected && !choice.selected.size) prepareQueryWorker();
  for (const { id } of orders.filter(isOpen)) choice.selected[isSelected ? "add" : "delete"](id);
  renderSelection();
}

/** Select a row or take that back. With Shift, do the same to all rows from the one that was clicked before. */
function toggleRow(orderId, isRange) {
  const index = rows.findIndex(({ id }) => id === orderId);
  const anchor = isRange ? rows.findIndex(({ id }) => id === choice.anchorId) : -1;
  const from = anchor < 0 ? index : anchor;
  choice.anchorId = orderId;
  setSelected(rows.slice(Math.min(from, index), Math.max(from, index) + 1), !choice.selected.has(orderId));
}

function createRow(orderId) {
  const onclick = ({ shiftKey }) => toggleRow(orderId, shiftKey);
  const checkbox = el("input", { type: "checkbox", "aria-label": `Select ${orderId}`, onclick });
  const cells = COLUMNS.map(({ name }) => el(`td.${name}`));
  return el("tr", { "data-order": orderId }, el("td.select", {}, el("label", {}, checkbox)), cells);
}

function updateRow(element, order, index) {
  element.ariaRowIndex = index + 2;
  element.style.setProperty("--index", index);
  element.classList.toggle("selected", choice.selected.has(order.id));
  element.classList.toggle("current", order.id === state.selectedOrderId);
  Object.assign($("input", element), { checked: choice.selected.has(order.id), disabled: !isOpen(order) });
  COLUMNS.forEach(({ cell }, column) => patchChildren(element.cells[column + 1], cell(order)));
}

/** Show the rows that are in view. With `onlyNew`, those that exist already are left as they are. */
function renderRows(onlyNew = false) {
  body.style.setProperty("--count", rows.length);
  const rowHeight = body.getBoundingClientRect().height / rows.length || 1;
  const first = isPrinting ? 0 : Math.max(0, Math.floor(sheet.scrollTop / rowHeight) - SPARE_ROWS);
  const length = isPrinting ? rows.length : Math.ceil(sheet.clientHeight / rowHeight) + 2 * SPARE_ROWS;
  const shown = new Map();
  rows.slice(first, first + length).forEach((order, offset) => {
    const known = rowElements.get(order.id);
    const element = known ?? createRow(order.id);
    if (!known || !onlyNew) updateRow(element, order, first + offset);
    shown.set(order.id, element);
  });
  for (const [id, element] of rowElements) if (!shown.has(id)) element.remove();
  // Moving an element takes its focus away, so those that are in the right order stay.
  let next = body.firstElementChild;
  for (const element of shown.values()) {
    if (element === next) next = next.nextElementSibling;
    else body.insertBefore(element, next);
  }
  rowElements = shown;
}

let detailedOrderId = null;

function renderDetails() {
  const order = state.page === "orders" && selectedOrder();
  const side = $("#order-side");
  side.hidden = !order;
  patchChildren(side, order && orderDetails(order));
  if (order?.id !== detailedOrderId) side.scrollTop = 0;
  detailedOrderId = order?.id;
}

function setPrinting(isOn) {
  if (state.page !== "orders") return;
  isPrinting = isOn;
  renderRows();
}

$("#order-head").append(
  ...COLUMNS.map(({ name, titles }, index) =>
    el(
      `th.${name}`,
      { scope: "col", "data-column": index },
      titles.map((title) => button(title, () => sortBy(title), "sort")),
    ),
  ),
);
sortChoice.append(...Object.keys(SORT_KEYS).map((key) => el("option", { value: key }, `By ${key.toLowerCase()}`)));
sortChoice.onchange = () => sortBy(sortChoice.value);
searchBox.oninput = () => choose({});
$("#order-all").onclick = ({ target }) => setSelected(rows, target.checked);
sheet.addEventListener("scroll", () => renderRows(true), { passive: true });
new ResizeObserver(() => state.page === "orders" && renderRows(true)).observe(sheet);
addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(false));

watch(["plan", "page", "risk", "riskThreshold", "isPlanner", "selectedOrderId"], render);
watch(
  ["plan", "page", "risk", "riskThreshold", "isPlanner", "selectedOrderId", "lateness", "orderDetail", "mendedStepId"],
  renderDetails,
);
