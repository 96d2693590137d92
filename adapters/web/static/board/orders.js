// Shows the Orders tab: the list of orders, or the details and steps of the selected one.

import { $, el } from "../dom.js";
import { orderAlarms } from "./alarms.js";
import { showOrder } from "./chart.js";
import { openAddStepDialog, openCloseDialog, openQuantityDialog, openReopenDialog } from "./corrections.js";
import { sendAndToast } from "./events.js";
import { capitalise, formatCount } from "./format.js";
import { openOrderDialog } from "./forms.js";
import { productColour } from "./gantt-renderer.js";
import { latenessSection } from "./lateness.js";
import { openCancelDialog, openRushDialog } from "./order-actions.js";
import { openOrderRecord } from "./order-record.js";
import { ORDER_GROUPS, latenessTag, mayTurnLate, statusTags } from "./order-status.js";
import { stepsSection } from "./order-steps.js";
import { riskSection } from "./risk.js";
import { isOpen, selectedOrder, selectedOrderDetail, state, update } from "./state.js";
import { daemonText, orderIdText } from "./text.js";
import { formatDateTime, formatDeadline, formatDueDate } from "./time.js";
import { button, definitionList, tag } from "./widgets.js";

const PAGE_SIZE = 60;
/** A longer id gets a smaller heading. */
const LONG_ID_LENGTH = 18;
const FILTERS = Object.fromEntries(["Open", "Late", "At risk", "Closed"].map((name) => [name, ORDER_GROUPS[name]]));
const isRunning = ({ status }) => status === "running";
/** The chosen filter, and how many orders the list shows at most. */
const listing = { filter: "Open", length: PAGE_SIZE };

/** Select an order, and bring it into view in the chart. */
export function selectOrder(id) {
  update({ selectedOrderId: id });
  if (selectedOrder()) showOrder(selectedOrder());
}

/** Return a button that selects the order, or only its id if the plan does not have it. */
export function orderLink(id) {
  return state.plan.orderById.has(id) ? button(orderIdText(id), () => selectOrder(id), "inline") : orderIdText(id);
}

/** Return the links to these orders, separated by commas. */
export function orderLinks(ids) {
  return ids.map((id, index) => [index > 0 && ", ", orderLink(id)]);
}

/** Open the Orders tab with the filter of this name. */
function showOrderList(filter) {
  Object.assign(listing, { filter, length: PAGE_SIZE });
  update({ selectedOrderId: null, tab: "Orders" });
}

/**
 * Return the orders that match the search, or else the filter.
 * Unplanned orders come first, then open ones by their planned end, then closed ones with the newest first.
 */
export function listedOrders() {
  const isIncluded = state.searchMatches ? (order) => state.searchMatches.has(order.id) : FILTERS[listing.filter];
  const rank = (order) => (isOpen(order) ? (order.end ?? 0) : 1e14 - (order.end ?? 0));
  return state.plan.orders.filter(isIncluded).sort((one, other) => rank(one) - rank(other));
}

function listEntry(order) {
  const swatch = el("i.swatch");
  swatch.style.background = productColour(order);
  return el(
    "button.entry",
    { "data-order": order.id, onclick: () => selectOrder(order.id) },
    el(
      "span.line",
      {},
      swatch,
      el("b", {}, orderIdText(order.id)),
      statusTags(order),
      latenessTag(order) || (mayTurnLate(order) && tag("warn", "at risk")),
    ),
    el("span.muted.clipped", {}, [`${order.quantity} × ${order.product}`, order.customer].filter(Boolean).join(" · ")),
    el(
      "span.line.muted.dates",
      {},
      order.end && el("span", {}, `${isOpen(order) ? "Ends" : "Finished"} ${formatDateTime(order.end)}`),
      order.due && el("span", {}, `Due ${formatDueDate(order.due)}`),
    ),
    order.status === "unplanned" && el("span.error", {}, daemonText(capitalise(order.why))),
  );
}

/** Return the content of the Orders tab. */
export function ordersPanel() {
  if (selectedOrder()) return orderDetails(selectedOrder());
  const orders = listedOrders();
  const chips = Object.entries(FILTERS).map(([name, isIncluded]) => {
    const pressed = String(name === listing.filter);
    const total = state.plan.orders.filter(isIncluded).length;
    const chip = el("button.chip", { "aria-pressed": pressed, onclick: () => showOrderList(name) }, `${name} ${total}`);
    return (total > 0 || name === "Open" || name === listing.filter) && chip;
  });
  const showMore = () => {
    listing.length += PAGE_SIZE;
    update({ tab: "Orders" });
  };
  return [
    el(
      "div.chips",
      {},
      state.searchMatches ? el("span.muted", {}, `${formatCount(orders.length, "order")} found`) : chips,
    ),
    orders.slice(0, listing.length).map(listEntry),
    !orders.length &&
      el("p.nothing", {}, state.searchMatches ? "Nothing found." : `No order is ${listing.filter.toLowerCase()}.`),
    orders.length > listing.length && el("div.chips", {}, button(`Show more of ${orders.length}`, showMore)),
    state.searchMatches && state.isPlanner && reopenByIdOffer($("#search").value.trim()),
  ];
}

/** Return the offer to reopen an order that the daemon may have forgotten, or null if the plan has this id. */
function reopenByIdOffer(orderId) {
  if (!orderId || state.plan.orderById.has(orderId)) return null;
  return el(
    "div.section",
    {},
    el("p.muted", {}, "An order that was closed long ago is not listed. Type its whole id to bring it back."),
    el(
      "p",
      {},
      button(`Reopen ${orderId}`, () => openReopenDialog(orderId)),
    ),
  );
}

/** Return the details of an order, with its actions and its steps. */
export function orderDetails(order) {
  const detail = selectedOrderDetail();
  const properties = [
    ["Product", `${order.quantity} × ${order.product}`],
    ["Description", order.description],
    ["Customer", order.customer],
    ["Reference", order.reference],
    ["Note", order.note && el("span.note-text", {}, order.note)],
    [order.status === "done" ? "Finished" : "Planned end", order.end && formatDateTime(order.end)],
    ["Due", order.due && formatDeadline(order.due)],
    ["Not before", order.release && formatDateTime(order.release)],
    ["Priority", order.priority],
    ["Short by", order.shortfall],
    ["Not planned", order.why && daemonText(capitalise(order.why))],
  ];
  const head = [
    el(
      "div.chips",
      {},
      button("‹ All orders", () => update({ selectedOrderId: null }), "chip"),
      button("Show in chart", showSelectedInChart, "chip"),
      button("Record", () => openOrderRecord(state.selectedOrderId), "chip"),
    ),
    el(
      "div.section",
      {},
      el(`h2.${order.id.length > LONG_ID_LENGTH ? "long" : ""}`, {}, orderIdText(order.id)),
      el("p.line.wrap", {}, statusTags(order), latenessTag(order)),
    ),
    el("div.section", {}, definitionList(properties)),
    state.isPlanner &&
      el(
        "div.section.buttons",
        { "data-order": order.id },
        isOpen(order) && actionButtons(order),
        correctionButtons(order, detail),
      ),
    detail?.alarms.length > 0 && el("div.section", {}, orderAlarms(detail)),
  ];
  return el(
    "div.detail",
    {},
    el("div", {}, head),
    el("div.outlook", {}, riskSection(order), latenessSection(order, orderLinks)),
    el("div", {}, stepsSection(order)),
  );
}

function showSelectedInChart() {
  location.hash = "plan";
  update({ page: "plan" });
  showOrder(selectedOrder());
  $("#stage").scrollIntoView({ block: "nearest" });
}

function actionButtons({ id, held, rush, pinned }) {
  const actionButton = (label, action, outcome) =>
    button(label, () => sendAndToast({ action, order_id: id }, `${id} is ${outcome}`));
  return [
    button("Change", () => openOrderDialog(selectedOrder())),
    rush ? actionButton("End rush", "unrush", "no longer rushed") : button("Rush", () => openRushDialog([id])),
    held ? actionButton("Release", "release", "released") : actionButton("Hold", "hold", "on hold"),
    pinned && actionButton("Unpin all", "unpin", "unpinned"),
    button("Cancel order", () => openCancelDialog([id], () => update({ selectedOrderId: null })), "caution"),
  ];
}

/** Return the corrections for a whole order. Those for one step are at that step. */
function correctionButtons(order, detail) {
  const reopen = button("Reopen order", () => openReopenDialog(order.id));
  if (order.status === "cancelled") return reopen;
  // Closing a finished order confirms a doubtful finish, and ends work that is still running.
  const isUnsettled = detail?.steps.some(({ doubtful, work }) => doubtful || work.some(isRunning));
  return [
    !isOpen(order) && reopen,
    button("Correct quantity", () => openQuantityDialog(order)),
    el("button", { disabled: !detail, onclick: () => openAddStepDialog(order.id, detail.steps) }, "Add step"),
    (isOpen(order) || isUnsettled) && button("Close order", () => openCloseDialog(order.id)),
  ];
}
