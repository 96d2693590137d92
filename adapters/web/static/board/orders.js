// The list of orders, and one order followed through its stages.

import { el } from "../dom.js";
import { cancelForm, decide, orderForm, pinForm } from "./actions.js";
import { showOrder } from "./chart.js";
import { shadeOf } from "./paint.js";
import { atRisk, riskLine, riskSection } from "./risk.js";
import { followed, isOpen, state, update } from "./state.js";
import { deadline, length, moment, period } from "./time.js";
import { whySection } from "./why.js";
import { button, count, facts, sentence, tag } from "./widgets.js";

const PAGE = 60;
const FILTERS = {
  Open: isOpen,
  Late: (order) => isOpen(order) && order.late > 0,
  "At risk": atRisk,
  Unplanned: (order) => order.why !== null,
  Closed: (order) => !isOpen(order),
};
const STATUS_KINDS = { running: "good", held: "warn", unplanned: "bad", done: "", cancelled: "" };
const listing = { filter: "Open", length: PAGE };

export function follow(id) {
  update({ selected: id });
  if (followed()) showOrder(followed());
}

export const orderLink = (id) => (state.plan.order.has(id) ? button(id, () => follow(id), "inline") : id);
export const orderLinks = (ids) => ids.map((id, index) => [index > 0 && ", ", orderLink(id)]);

export function listOrders(filter) {
  Object.assign(listing, { filter, length: PAGE });
  update({ selected: null, tab: "Orders" });
}

/** Those that the search finds, or else the filter: first the unplanned, then by their end. */
export function listed() {
  const wanted = state.matches ? (order) => state.matches.has(order.id) : FILTERS[listing.filter];
  const rank = (order) => (isOpen(order) ? (order.end ?? 0) : 1e14 - (order.end ?? 0));
  return state.plan.orders.filter(wanted).sort((one, other) => rank(one) - rank(other));
}

function tags(order) {
  return [
    order.status !== "planned" && tag(STATUS_KINDS[order.status], order.status),
    order.held && order.status === "running" && tag("warn", "held"),
    order.rush && tag("info", "rush"),
    order.pinned && tag("", "pinned"),
    order.late > 0 && tag("bad", `${length(order.late)} late`),
  ];
}

function entry(order) {
  const swatch = el("i.swatch");
  swatch.style.background = shadeOf(order);
  return el(
    "button.entry", { "data-order": order.id, onclick: () => follow(order.id) },
    el("span.line", {}, swatch, el("b", {}, order.id), tags(order)),
    el("span.line.muted", {}, el("span.grow", {}, `${order.quantity} × ${order.product}`), order.end && moment(order.end)),
    riskLine(order),
    order.status === "unplanned" && el("span.error", {}, sentence(order.why)),
  );
}

export function ordersPanel() {
  if (followed()) return details(followed());
  const orders = listed();
  const chips = Object.entries(FILTERS).map(([name, wanted]) => {
    const pressed = String(name === listing.filter);
    const { length: number } = state.plan.orders.filter(wanted);
    const chip = el("button.chip", { "aria-pressed": pressed, onclick: () => listOrders(name) }, `${name} ${number}`);
    return (number > 0 || name === "Open" || name === listing.filter) && chip;
  });
  const showMore = () => {
    listing.length += PAGE;
    update({ tab: "Orders" });
  };
  return [
    el("div.chips", {}, state.matches ? el("span.muted", {}, `${count(orders.length, "order")} found`) : chips),
    orders.slice(0, listing.length).map(entry),
    !orders.length && el("p.nothing", {}, state.matches ? "Nothing found." : `No order is ${listing.filter.toLowerCase()}.`),
    orders.length > listing.length && el("div.chips", {}, button(`Show more of ${orders.length}`, showMore)),
  ];
}

function details(order) {
  const known = [
    ["Product", `${order.quantity} × ${order.product}`],
    [order.status === "done" ? "Finished" : "Expected", order.end && moment(order.end)],
    ["Due", order.due && deadline(order.due)],
    ["Not before", order.release && moment(order.release)],
    ["Priority", order.priority],
    ["Short by", order.shortfall],
    ["Not planned", order.why && sentence(order.why)],
  ];
  const head = [
    el("div.chips", {}, button("‹ All orders", () => update({ selected: null }), "chip"), button("Show in chart", () => showOrder(followed()), "chip")),
    el("div.section", {}, el("h2", {}, order.id), el("p.line.wrap", {}, tags(order))),
    el("div.section", {}, facts(known)),
    state.planner && isOpen(order) && el("div.section.buttons", { "data-order": order.id }, decisions(order)),
  ];
  const steps = order.operations.length > 0 && [el("div.section.part", {}, el("h3", {}, "Steps")), order.operations.map(step)];
  return el("div.detail", {}, el("div", {}, head), el("div.outlook", {}, riskSection(order), whySection(order, orderLinks)), el("div", {}, steps));
}

function decisions({ id, held, rush, pinned }) {
  const deciding = (label, action, done) => button(label, () => decide({ action, order_id: id }, `${id} is ${done}`));
  return [
    button("Change", () => orderForm(followed())),
    rush ? deciding("End rush", "unrush", "no longer rushed") : deciding("Rush", "rush", "rushed"),
    held ? deciding("Release", "release", "released") : deciding("Hold", "hold", "on hold"),
    pinned && deciding("Unpin all", "unpin", "unpinned"),
    button("Cancel order", () => cancelForm(followed()), "wary"),
  ];
}

function step(operation) {
  const { order, machine, status, pin, changeover } = operation;
  const unpin = { action: "unpin", order_id: order.id, step: operation.step + 1 };
  const control = pin
    ? button("Unpin", () => decide(unpin, `${order.id} is unpinned from ${machine.name}`), "chip")
    : button("Pin", () => pinForm(operation), "chip");
  const position = machine.list.indexOf(operation) + 1;
  return el(
    `div.step.${status}`, { "data-order": order.id },
    el(
      "p.line", {},
      el("b", {}, `${operation.step + 1}. ${operation.stage}`),
      status !== "waiting" && tag({ running: "good", paused: "warn", done: "" }[status], status),
      pin > 0 && tag("", "pinned"),
      state.planner && status !== "done" && status !== "running" && control,
    ),
    el("p", {}, machine.name, position > 0 && `, position ${position}`, operation.done > 0 && `, ${operation.done} made`),
    el("p.muted", {}, period(operation.start, operation.end)),
    changeover > 0 && el("p.muted", {}, `After a changeover of ${length(changeover)}`),
  );
}
