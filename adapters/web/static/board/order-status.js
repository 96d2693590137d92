// Defines the groups of orders that the figures count and the lists show, and the tags for an order's status.

import { formatDuration } from "../duration.js";
import { isAtRisk } from "./risk.js";
import { isOpen } from "./state.js";
import { tag } from "./widgets.js";

const STATUS_KINDS = { running: "good", started: "", held: "warn", unplanned: "bad", done: "", cancelled: "" };
const STATUS_LABELS = { held: "on hold", unplanned: "cannot be planned" };

/** Return whether an open order is planned to end after its due time, or is overdue and has no planned end. */
export function isLate(order) {
  return isOpen(order) && order.late > 0;
}

/** Return whether an open order is planned to end by its due time, or has none. */
export function isOnTime(order) {
  return isOpen(order) && order.end !== null && !order.late;
}

/** Return whether an order is on time in the plan, but may well turn late. */
export function mayTurnLate(order) {
  return isOnTime(order) && isAtRisk(order);
}

/** The test for each group of orders, by its name. */
export const ORDER_GROUPS = {
  Open: isOpen,
  "On time": isOnTime,
  Late: isLate,
  "At risk": mayTurnLate,
  Running: ({ status }) => status === "running",
  Rushed: (order) => isOpen(order) && order.rush,
  "On hold": (order) => isOpen(order) && order.held,
  Unplanned: ({ status }) => status === "unplanned",
  "Not in export": ({ missing }) => missing,
  Closed: (order) => !isOpen(order),
};

/** Return a test for the orders that have every word of a search text in one of their texts. */
export function createSearch(text) {
  const words = text.toLowerCase().split(/\s+/).filter(Boolean);
  return ({ id, product, description, customer, reference, note }) => {
    const texts = [id, product, description, customer, reference, note].join("\n").toLowerCase();
    return words.every((word) => texts.includes(word));
  };
}

/** Return the tags for an order's status and for what has been decided about it. */
export function statusTags(order) {
  const { status } = order;
  return [
    status !== "planned" && tag(STATUS_KINDS[status], STATUS_LABELS[status] ?? status),
    isOpen(order) && order.held && status !== "held" && tag("warn", "on hold"),
    order.rush && tag("info", "rush"),
    order.pinned && tag("", "pinned"),
    order.missing && tag("warn", "not in export"),
  ];
}

/** Return the tag that says how late an order is, or false. */
export function latenessTag(order) {
  return order.late > 0 && tag("bad", `${formatDuration(order.late)} late`);
}
