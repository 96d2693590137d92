// What moved between two lists, and why.

import { causesOf } from "../words.js";
import { keyOf } from "./machine.js";

const MOST_CAUSES = 2;
const BREAKDOWN_CODES = ["machine_down", "machine_still_down"];
const BREAKDOWN_END_CODES = ["machine_up", "report_undone"];
// These explain more than the reports and searches around them.
const WEIGHTY_CODES = ["machine_down", "machine_up", "order_rushed"];

const sameCause = (one, other) => JSON.stringify(one) === JSON.stringify(other);
const distinct = (causes) => causes.filter((cause, index) => causes.findIndex((each) => sameCause(each, cause)) === index);

/** Returns the last few plans, oldest first, each as { id, causes }. */
const recentPlans = (list) => list.causes.map(([id, reason, reasons]) => ({ id, causes: causesOf(reason, reasons) }));

const reportsCancelled = (list, orderId) => list.reasons?.some(({ code, args }) => code === "order_cancelled" && args.order_id === orderId);

/** The values of a longest rising run through `numbers`. What is not in it is what has moved. */
function steady(numbers) {
  const [tails, before] = [[], new Map()];
  for (const number of numbers) {
    const found = tails.findIndex((tail) => tail > number);
    const place = found < 0 ? tails.length : found;
    before.set(number, tails[place - 1]);
    tails[place] = number;
  }
  const run = new Set();
  for (let number = tails.at(-1); number !== undefined; number = before.get(number)) run.add(number);
  return run;
}

/**
 * The moves from one list to the next, each { key, order_id, kind, machine }, with their causes; or null.
 * `own` holds the operations that were tapped here. Those, and work that is simply taken up or finished, are no news.
 */
export function changesBetween(old, list, own) {
  const was = new Map(old.items.map((item, index) => [keyOf(item), index]));
  const stays = new Set(list.items.map(keyOf));
  const compared = list.items.filter((item) => was.has(keyOf(item)) && !own.has(keyOf(item)));
  const kept = steady(compared.map((item) => was.get(keyOf(item))));
  const elsewhere = new Map(list.elsewhere.map(([order_id, step, machine]) => [keyOf({ order_id, step }), machine]));
  const lastKnown = list.items.findLastIndex((item) => was.has(keyOf(item)));
  const cut = (each) => each.planned > each.items.length;
  const moves = [];
  const note = (item, kind, machine) => moves.push({ key: keyOf(item), order_id: item.order_id, kind, machine });

  list.items.forEach((item, index) => {
    const place = was.get(keyOf(item));
    if (own.has(keyOf(item)) || kept.has(place)) return;
    if (place === undefined) {
      // A list that is cut short is filled up from behind.
      if (!cut(old) || index < lastKnown || lastKnown < 0) note(item, "new");
    } else {
      const overtook = list.items.slice(index + 1).some((each) => kept.has(was.get(keyOf(each))) && was.get(keyOf(each)) < place);
      note(item, overtook ? "up" : "down");
    }
  });
  const lastStaying = old.items.findLastIndex((item) => stays.has(keyOf(item)));
  old.items.forEach((item, index) => {
    if (stays.has(keyOf(item)) || own.has(keyOf(item))) return;
    const pushedOut = cut(list) && lastStaying >= 0 && index > lastStaying;
    if (elsewhere.has(keyOf(item))) note(item, "to", elsewhere.get(keyOf(item)));
    else if (item.status !== "running" && !pushedOut) note(item, "gone");
    else if (reportsCancelled(list, item.order_id)) note(item, "gone");
  });
  if (!moves.length) return null;
  // A search answers the event before it, even if the first plan for that moved nothing here.
  const plans = recentPlans(list);
  const lastForEvent = plans.findLast((plan) => plan.causes[0].code !== "search_improved");
  const causes = plans.filter((plan) => plan.id > old.plan_id || plan === lastForEvent).flatMap((plan) => plan.causes);
  return { moves, causes: causes.length ? causes : causesOf(list.reason, list.reasons) };
}

/** Returns the news with each breakdown that a later plan has ended replaced by the cause that ended it. */
export function stillTrue(news, list) {
  const recent = recentPlans(list).flatMap((plan) => plan.causes);
  const endOf = (cause) => {
    if (!BREAKDOWN_CODES.includes(cause.code)) return undefined;
    const later = recent.slice(recent.findLastIndex((each) => sameCause(each, cause)) + 1);
    return later.find((each) => BREAKDOWN_END_CODES.includes(each.code) && each.args.machine === cause.args.machine);
  };
  return news && { ...news, causes: distinct(news.causes.map((cause) => endOf(cause) ?? cause)) };
}

/** News that nobody has confirmed yet stays, behind the newer. */
export function merged(older, newer) {
  const fresh = new Set(newer.moves.map((move) => move.key));
  const causes = distinct([...newer.causes, ...(older?.causes ?? [])]);
  const weight = (cause) => Number(WEIGHTY_CODES.includes(cause.code));
  return {
    moves: [...newer.moves, ...(older?.moves.filter((move) => !fresh.has(move.key)) ?? [])],
    causes: causes.sort((a, b) => weight(b) - weight(a)).slice(0, MOST_CAUSES),
  };
}
