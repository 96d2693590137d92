// Why an order ends when it does: all its time since it came, cause by cause.

import { el } from "../dom.js";
import { fetcher } from "./feed.js";
import { followed, isOpen, state, update, watch } from "./state.js";
import { HOUR, MINUTE, SECOND, exactLength, instantOf, moment } from "./time.js";
import { button, sentence } from "./widgets.js";

const KINDS = {
  Work: ["work", "batches", "transport"],
  Queue: ["queue", "sequence"],
  Changeover: ["changeover"],
  Breakdown: ["breakdown"],
  Maintenance: ["maintenance"],
  Closed: ["closure", "holiday", "weekend", "night", "off_shift", "unbroken"],
  Overrun: ["overrun"],
};
const NAMED = 3;
const kindOf = (cause) => Object.keys(KINDS).find((kind) => KINDS[kind].includes(cause)) ?? "Other";
const swatch = (kind) => el(`i.swatch.cause.${kind.toLowerCase()}`);

/** The order that is explained. It is `open` from the start if it is late; `whole` has the links that name all orders. */
let subject = null;

function attend() {
  const order = followed();
  if (!order || !isOpen(order)) return void (subject = null);
  if (subject?.id !== order.id) {
    const own = (subject = { id: order.id, open: order.late > 0, whole: new Set() });
    const take = (found) => own === subject && update({ why: Object.assign(own, found) });
    const path = `/api/why?${new URLSearchParams({ order_id: order.id })}`;
    own.ask = fetcher(path, 3000, ({ orders }) => take({ answer: orders[0], error: null }), ({ message }) => take({ error: message }));
  }
  if (subject.open) subject.ask();
}
watch(["plan", "selected"], attend);

export function whySection(order, link) {
  if (subject?.id !== order.id) return null;
  const { open, answer, error } = subject;
  const onclick = () => {
    subject.open = !subject.open;
    attend();
    update({ why: subject });
  };
  return el(
    "div.section.part", { id: "why", "data-order": order.id },
    el("h3", {}, el("button.fold", { "aria-expanded": String(open), onclick }, order.late > 0 ? "Why late" : "Where its time goes")),
    open && (error ? el("p.error", {}, sentence(error)) : answer ? explained(answer, link) : el("p.muted", {}, "Working it out…")),
  );
}

/** Lengths in whole minutes, or seconds, that still add up: it is their running sum that is rounded. */
function rounded(lengths) {
  const grain = lengths.reduce((sum, each) => sum + each, 0) < HOUR ? SECOND : MINUTE;
  const whole = (sum) => Math.round(sum / grain) * grain;
  let sum = 0;
  return lengths.map((each) => -whole(sum) + whole((sum += each)));
}

function explained({ summary, chain, received, end, generated_at: made, plan_id: id }, link) {
  const lengths = rounded(chain.map(({ milliseconds }) => milliseconds));
  const links = chain.map((each, index) => ({ ...each, index, kind: kindOf(each.cause), length: lengths[index] })).filter(({ length }) => length > 0);
  const sum = (some) => some.reduce((total, { length }) => total + length, 0);
  const totals = [...new Set(links.map(({ kind }) => kind))].map((kind) => [kind, sum(links.filter((each) => each.kind === kind))]);
  const piece = ({ kind, text, length }) => {
    const element = el(`i.cause.${kind.toLowerCase()}`, { title: `${text}: ${exactLength(length)}` });
    element.style.flexGrow = length;
    return element;
  };
  const heading = ({ step, stage }, index) => step !== links[index - 1]?.step && el("li.heading", {}, `${step}. ${stage}`);
  // A sentence to a line, and a cause to an item: in a narrow panel one paragraph is hard to read.
  const [verdict, ...sentences] = summary.split(/(?<=\.) (?=[A-Z])/);
  const itemised = ([lead, ...causes]) => [el("p", {}, lead), causes.length > 0 && el("ul", {}, causes.map((cause) => el("li", {}, cause.slice(0, -1))))];
  return [
    el("b", {}, verdict),
    el("div.waits", { role: "img", "aria-label": "The waits below, to scale" }, links.map(piece)),
    el("p.totals", {}, totals.sort((one, other) => other[1] - one[1]).map(([kind, length]) => el("span.line", {}, swatch(kind), `${kind} ${exactLength(length)}`))),
    el("div.verdict", {}, sentences.map((each) => itemised(each.includes("; ") ? each.split(/(?<=[:;]) (?=\d)/) : [each]))),
    el(
      "ol.chain", {},
      links.map((each, index) => [heading(each, index), entry(each, link)]),
      el("li.sum", {}, el("span.grow", {}, "In all"), el("b", {}, exactLength(sum(links)))),
    ),
    el("small.muted", {}, `From its arrival, ${moment(instantOf(received))}, to ${end ? "its end" : "now"}, ${moment(instantOf(end ?? made))}. Plan ${id}.`),
  ];
}

/** The text names the first few orders, as in "A, B, C and 5 more". Those become links, and the rest unfolds. */
function entry({ index, kind, text, machine, past, length, orders }, link) {
  const few = orders.length > NAMED + 1 ? orders.slice(0, NAMED) : orders.slice(0, -1);
  const last = orders.length > NAMED + 1 ? `${orders.length - NAMED} more` : orders.at(-1);
  const listed = few.length ? `${few.join(", ")} and ${last}` : last;
  const unfold = () => {
    subject.whole.add(index);
    update({ why: subject });
  };
  const links = orders.length > NAMED + 1 && !subject.whole.has(index) ? [link(few), " and ", button(last, unfold, "inline")] : link(orders);
  const words = text.startsWith(`${machine} `) ? text : sentence(text);
  const at = orders.length ? words.search(new RegExp(`(?<= (behind|for|up) )${listed.replace(/[^\w ]/g, "\\$&")}`)) : -1;
  const told = at < 0 ? [words, orders.length > 0 && [": ", links]] : [words.slice(0, at), links, words.slice(at + listed.length)];
  return el("li.wait", {}, swatch(kind), el("span.grow", {}, told, past && el("small.muted", {}, " (past)")), el("b", {}, exactLength(length)));
}
