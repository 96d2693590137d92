// What a promise or a change would do to orders, and whether that answer still stands.

import { el } from "../dom.js";
import { isOpen, state } from "./state.js";
import { UNITS, deadline, instantOf, length, moment } from "./time.js";
import { button, row, table, tag } from "./widgets.js";

const FEW = 12;
const NO_END = { held: "on hold", unplanned: "cannot be planned", absent: "–" };

function outcome({ old_status: was, new_status: is, old_lateness: before, new_lateness: after, turns_late: turns }, unit) {
  if (is === "absent") return tag("", "cancelled");
  if (is !== "planned") return tag(is === "held" ? "warn" : "bad", is === "held" ? "held" : "unplanned");
  const joins = was !== "planned" && [tag("info", was === "absent" ? "new" : "planned again"), " "];
  if (turns) return [joins, tag("bad", `${joins ? "" : "turns "}${length(after * unit)} late`)];
  if (after > 0) return tag(after > before ? "warn" : "", `${length(after * unit)} late, was ${length(before * unit)}`);
  return [joins, before > 0 && tag("good", "now on time")];
}

/** The worst come first, and the rest on request. */
export function effectsTable(effects, timeUnit) {
  const unit = UNITS[timeUnit];
  const end = (text, status) => (text ? moment(instantOf(text)) : el("span.muted", {}, NO_END[status]));
  const line = (each) =>
    row([
      [el("b", {}, each.order_id), " ", el("small.muted", {}, `${each.quantity} × ${each.product}`)],
      each.due && deadline(instantOf(each.due)),
      end(each.old_end, each.old_status),
      end(each.new_end, each.new_status),
      Boolean(each.delay) && `${length(each.delay * unit)} ${each.delay > 0 ? "later" : "sooner"}`,
      outcome(each, unit),
    ]);
  const first = effects.length > FEW + 2 ? effects.slice(0, FEW) : effects;
  const shown = table(["Order", "Due", "Ends without", "Ends with", "Moves", ""], first.map(line));
  const showAll = ({ target }) => {
    shown.tBodies[0].append(...effects.slice(first.length).map(line));
    target.remove();
  };
  return el("div.effects", {}, shown, first !== effects && button(`Show all ${effects.length} orders`, showAll, "chip"));
}

/** What an answer rests on. Progress and passing time are not in it: the plan expects those. */
function premises() {
  const { orders, machines, periods, paused } = state.plan;
  const wanted = orders.filter((order) => order.status !== "cancelled");
  return {
    floor: JSON.stringify([machines.map(({ state: condition }) => condition), periods, paused]),
    orders: new Map(wanted.map((each) => [each.id, JSON.stringify([each.product, each.quantity, each.due, each.priority, each.held, each.rush])])),
    open: wanted.filter(isOpen).map(({ id }) => id),
  };
}

/** Call it before asking. The function that it gives tells whether orders, machines or hours have changed since. */
export function watchPremises() {
  const then = premises();
  return () => {
    const present = premises();
    return present.floor !== then.floor || [...then.open, ...present.open].some((id) => present.orders.get(id) !== then.orders.get(id));
  };
}

/** A warning that appears once `cause` gives a text. It ends with the answer that it stands in. */
export function outdatedNotice(cause, askAgain) {
  const text = el("p");
  const notice = el("div.notice.warn", { hidden: true, role: "status" }, text, button("Ask again", askAgain));
  const timer = setInterval(() => {
    if (!notice.isConnected) return clearInterval(timer);
    text.textContent = cause() || "";
    notice.hidden = !text.textContent;
  }, 500);
  return notice;
}
