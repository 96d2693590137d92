// Explains why the selected order ends when it does: all its time since it arrived, cause by cause.

import { el } from "../dom.js";
import { HOUR, MINUTE, SECOND, formatDuration } from "../duration.js";
import { capitalise } from "./format.js";
import { isOpen, selectedOrder, update, watch } from "./state.js";
import { createRefresher } from "./sync.js";
import { daemonText } from "./text.js";
import { formatDateTime, parseInstant } from "./time.js";
import { button } from "./widgets.js";

const CAUSES_BY_KIND = {
  Work: ["work", "batches", "transport"],
  Queue: ["queue", "sequence"],
  Changeover: ["changeover"],
  Breakdown: ["breakdown"],
  Maintenance: ["maintenance"],
  Closed: ["closure", "holiday", "weekend", "night", "off_shift", "unbroken"],
  Overrun: ["overrun"],
  Rework: ["rework"],
  Delayed: ["not_before"],
};
const MAX_NAMED_ORDERS = 3;
const formatExactDuration = (milliseconds) => formatDuration(milliseconds, { exact: true });
const kindOf = (cause) => Object.keys(CAUSES_BY_KIND).find((kind) => CAUSES_BY_KIND[kind].includes(cause)) ?? "Other";
const swatch = (kind) => el(`i.swatch.cause.${kind.toLowerCase()}`);

/**
 * The explanation of the selected order: `{ id, open, expandedWaits, refresh, answer, error }`, or null.
 * It is `open` from the start if the order is late. `expandedWaits` holds the indexes of the waits that list all
 * their orders.
 */
let explanation = null;

/** Return an empty explanation for an order. Its `refresh` fetches the answer. */
function createExplanation(order) {
  const created = { id: order.id, open: order.late > 0, expandedWaits: new Set() };

  function onResult(result) {
    if (created !== explanation) return; // Another order has been selected meanwhile.
    Object.assign(created, result);
    update({ lateness: created });
  }

  created.refresh = createRefresher(
    `/api/why?${new URLSearchParams({ order_id: order.id })}`,
    3000,
    ({ orders }) => onResult({ answer: orders[0], error: null }),
    ({ message }) => onResult({ error: message }),
  );
  return created;
}

/** Keep the explanation on the selected order, and fetch it if its section is open. */
function refreshExplanation() {
  const order = selectedOrder();
  if (!order || !isOpen(order)) {
    explanation = null;
    return;
  }
  if (explanation?.id !== order.id) explanation = createExplanation(order);
  if (explanation.open) explanation.refresh();
}
watch(["plan", "selectedOrderId"], refreshExplanation);

/** Return the collapsible section that explains an order, or null. `linkOrders(ids)` returns links to orders. */
export function latenessSection(order, linkOrders) {
  if (explanation?.id !== order.id) return null;
  const { open, answer, error } = explanation;
  const onclick = () => {
    explanation.open = !explanation.open;
    refreshExplanation();
    update({ lateness: explanation });
  };
  const content = () => {
    if (error) return el("p.error", {}, capitalise(error));
    return answer ? explanationDetails(answer, linkOrders) : el("p.muted", {}, "Working it out…");
  };
  return el(
    "div.section.part",
    { id: "why", "data-order": order.id },
    el(
      "h3",
      {},
      el(
        "button.fold",
        { "aria-expanded": String(open), onclick },
        order.late > 0 ? "Why late" : "Where its time goes",
      ),
    ),
    open && content(),
  );
}

/** Round lengths to minutes, or to seconds if they total under an hour. Rounding the running sum keeps the total. */
function roundKeepingSum(lengths) {
  const precision = lengths.reduce((total, each) => total + each, 0) < HOUR ? SECOND : MINUTE;
  const round = (value) => Math.round(value / precision) * precision;
  let runningSum = 0;
  return lengths.map((each) => {
    const before = round(runningSum);
    runningSum += each;
    return round(runningSum) - before;
  });
}

/** Return the summary, a bar of the waits to scale, their totals by kind, and the list of waits by step. */
function explanationDetails({ summary, chain, received, end, generated_at: generatedAt, plan_id: id }, linkOrders) {
  const lengths = roundKeepingSum(chain.map(({ milliseconds }) => milliseconds));
  const waits = chain
    .map((each, index) => ({ ...each, index, kind: kindOf(each.cause), length: lengths[index] }))
    .filter(({ length }) => length > 0);
  const totalLength = (subset) => subset.reduce((total, { length }) => total + length, 0);
  const kinds = [...new Set(waits.map(({ kind }) => kind))];
  const totals = kinds.map((kind) => ({ kind, length: totalLength(waits.filter((each) => each.kind === kind)) }));
  totals.sort((one, other) => other.length - one.length);
  const barSegment = ({ kind, text, length }) => {
    const element = el(`i.cause.${kind.toLowerCase()}`, { title: `${text}: ${formatExactDuration(length)}` });
    element.style.flexGrow = length;
    return element;
  };
  const heading = ({ step, stage }, index) =>
    step !== waits[index - 1]?.step && el("li.heading", {}, `${step}. ${stage}`);
  // One paragraph is hard to read in a narrow panel, so each sentence gets a line and each cause a list item.
  const [verdict, ...sentences] = summary.split(/(?<=\.) (?=[A-Z])/);
  const itemise = ([lead, ...causes]) => [
    el("p", {}, daemonText(lead)),
    causes.length > 0 &&
      el(
        "ul",
        {},
        causes.map((cause) => el("li", {}, daemonText(cause.slice(0, -1)))),
      ),
  ];
  return [
    el("b", {}, daemonText(verdict)),
    el("div.waits", { role: "img", "aria-label": "The waits below, to scale" }, waits.map(barSegment)),
    el(
      "p.totals",
      {},
      totals.map(({ kind, length }) => el("span.line", {}, swatch(kind), `${kind} ${formatExactDuration(length)}`)),
    ),
    el(
      "div.verdict",
      {},
      sentences.map((each) => itemise(each.includes("; ") ? each.split(/(?<=[:;]) (?=\d)/) : [each])),
    ),
    el(
      "ol.chain",
      {},
      waits.map((each, index) => [heading(each, index), waitItem(each, linkOrders)]),
      el("li.sum", {}, el("span.grow", {}, "In all"), el("b", {}, formatExactDuration(totalLength(waits)))),
    ),
    el(
      "small.muted",
      {},
      `From its arrival, ${formatDateTime(parseInstant(received))}, ` +
        `to ${end ? "its end" : "now"}, ${formatDateTime(parseInstant(end ?? generatedAt))}. Plan ${id}.`,
    ),
  ];
}

/**
 * Return the list item for one wait.
 * The daemon's text names the first few orders, as in "A, B, C and 5 more". These become links, and "5 more" expands.
 */
function waitItem({ index, kind, text, machine, past, length, orders }, linkOrders) {
  const isShortened = orders.length > MAX_NAMED_ORDERS + 1;
  const leading = isShortened ? orders.slice(0, MAX_NAMED_ORDERS) : orders.slice(0, -1);
  const last = isShortened ? `${orders.length - MAX_NAMED_ORDERS} more` : orders.at(-1);
  const orderList = leading.length ? `${leading.join(", ")} and ${last}` : last;
  const expand = () => {
    explanation.expandedWaits.add(index);
    update({ lateness: explanation });
  };
  const links =
    isShortened && !explanation.expandedWaits.has(index)
      ? [linkOrders(leading), " and ", button(last, expand, "inline")]
      : linkOrders(orders);
  // A machine's name keeps its own spelling at the start of the text.
  const description = text.startsWith(`${machine} `) ? text : capitalise(text);
  let content = description;
  if (orders.length) {
    const escapedList = orderList.replace(/[^\w ]/g, "\\$&");
    const listStart = description.search(new RegExp(`(?<= (behind|for|up) )${escapedList}`));
    if (listStart < 0) content = [description, ": ", links];
    else content = [description.slice(0, listStart), links, description.slice(listStart + orderList.length)];
  }
  return el(
    "li.wait",
    {},
    swatch(kind),
    el("span.grow", {}, content, past && el("small.muted", {}, " (past)")),
    el("b", {}, formatExactDuration(length)),
  );
}
