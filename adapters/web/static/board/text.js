// Shows order ids, and the daemon's messages, in the form that people read best.

import { el } from "../dom.js";
import { formatDateTime } from "./time.js";

/** An RFC 3339 time. One in quotes is what somebody has typed, and one after "like" or "such as" is an example. */
const INSTANT = /(?<!['"\w-]|like |such as )\d{4}-\d\d-\d\dT\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)/g;
/** What may be an order id that a browser would break: a quoted name after "order", or a word with a hyphen. */
const BREAKABLE_NAME = /((?<=[Oo]rder )'[^']{1,40}'|(?<!\S)[^\s-]{1,30}-\S{1,30}(?!\S))/;

/** Return a message of the daemon with each instant in it written on the shop's wall clock. */
export function formatInstantsIn(message) {
  return message.replace(INSTANT, (text) => (Number.isNaN(Date.parse(text)) ? text : formatDateTime(Date.parse(text))));
}

/** Return an order id that never breaks across lines. One that is wider than its place is cut short. */
export function orderIdText(id) {
  return el("span.id", { title: id.length > 16 && id }, id);
}

/** Return the nodes for a message of the daemon, with readable times and with names that do not break. Nodes stay. */
export function daemonText(message) {
  if (typeof message !== "string") return message;
  return formatInstantsIn(message)
    .split(BREAKABLE_NAME)
    .map((part, index) => (index % 2 ? orderIdText(part) : part));
}
