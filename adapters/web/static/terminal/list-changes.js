// Finds what moved between two dispatch lists, and why.
//
// The result is called a change notice: `{ moves, causes }`. It stays on the screen until the operator confirms it.

import { planCauses } from "../i18n.js";
import { operationKey } from "./machine.js";

const MAX_CAUSES = 2;
const BREAKDOWN_CODES = ["machine_down", "machine_still_down"];
const BREAKDOWN_END_CODES = ["machine_up", "report_undone"];
// These explain more than the reports and searches around them.
const IMPORTANT_CODES = ["machine_down", "machine_up", "order_rushed"];

const isSameCause = (one, other) => JSON.stringify(one) === JSON.stringify(other);
const distinctCauses = (causes) =>
  causes.filter((cause, index) => causes.findIndex((each) => isSameCause(each, cause)) === index);

/** Return the last few plans, oldest first, each as `{ id, causes }`. */
function recentPlans(list) {
  return list.causes.map(([id, reason, reasons]) => ({ id, causes: planCauses(reason, reasons) }));
}

const reportsCancelled = (list, orderId) =>
  list.reasons?.some(({ code, args }) => code === "order_cancelled" && args.order_id === orderId);

/** Return the values of a longest increasing subsequence, as a set. The other values are those that moved. */
function longestIncreasingSubsequence(numbers) {
  const tails = [];
  const predecessors = new Map();
  for (const number of numbers) {
    const found = tails.findIndex((tail) => tail > number);
    const position = found < 0 ? tails.length : found;
    predecessors.set(number, tails[position - 1]);
    tails[position] = number;
  }
  const subsequence = new Set();
  for (let number = tails.at(-1); number !== undefined; number = predecessors.get(number)) subsequence.add(number);
  return subsequence;
}

/**
 * Return the change notice from one list to the next, or null if nothing moved.
 * Each move is `{ key, order_id, kind, machine }`, with the kind "new", "up", "down", "to" or "gone". Operations in
 * `tappedKeys` were reported from this terminal. They do not count as moves, and nor does work that was simply
 * started or finished.
 */
export function findChanges(oldList, list, tappedKeys) {
  const oldPositions = new Map(oldList.items.map((item, index) => [operationKey(item), index]));
  const newKeys = new Set(list.items.map(operationKey));
  const compared = list.items.filter(
    (item) => oldPositions.has(operationKey(item)) && !tappedKeys.has(operationKey(item)),
  );
  const unmovedPositions = longestIncreasingSubsequence(compared.map((item) => oldPositions.get(operationKey(item))));
  const elsewhere = new Map(
    list.elsewhere.map(([order_id, step, machine]) => [operationKey({ order_id, step }), machine]),
  );
  const lastKnown = list.items.findLastIndex((item) => oldPositions.has(operationKey(item)));
  const isTruncated = (each) => each.planned > each.items.length;
  const moves = [];
  const addMove = (item, kind, machine) =>
    moves.push({ key: operationKey(item), order_id: item.order_id, kind, machine });

  list.items.forEach((item, index) => {
    const position = oldPositions.get(operationKey(item));
    if (tappedKeys.has(operationKey(item)) || unmovedPositions.has(position)) return;
    if (position === undefined) {
      // An item that only moves into view at the end of a truncated list is not new.
      if (!isTruncated(oldList) || index < lastKnown || lastKnown < 0) addMove(item, "new");
    } else {
      const laterPositions = list.items.slice(index + 1).map((each) => oldPositions.get(operationKey(each)));
      const overtook = laterPositions.some((later) => unmovedPositions.has(later) && later < position);
      addMove(item, overtook ? "up" : "down");
    }
  });
  const lastStaying = oldList.items.findLastIndex((item) => newKeys.has(operationKey(item)));
  oldList.items.forEach((item, index) => {
    if (newKeys.has(operationKey(item)) || tappedKeys.has(operationKey(item))) return;
    const pushedOut = isTruncated(list) && lastStaying >= 0 && index > lastStaying;
    if (elsewhere.has(operationKey(item))) addMove(item, "to", elsewhere.get(operationKey(item)));
    else if (item.status !== "running" && !pushedOut) addMove(item, "gone");
    else if (reportsCancelled(list, item.order_id)) addMove(item, "gone");
  });
  if (!moves.length) return null;
  // A search answers the event before it, even if the first plan for that moved nothing here.
  const plans = recentPlans(list);
  const lastForEvent = plans.findLast((plan) => plan.causes[0].code !== "search_improved");
  const causes = plans
    .filter((plan) => plan.id > oldList.plan_id || plan === lastForEvent)
    .flatMap((plan) => plan.causes);
  return { moves, causes: causes.length ? causes : planCauses(list.reason, list.reasons) };
}

/** Return the change notice with each breakdown that has since ended replaced by the cause that ended it. */
export function replaceEndedBreakdowns(changes, list) {
  const recent = recentPlans(list).flatMap((plan) => plan.causes);
  const endOf = (cause) => {
    if (!BREAKDOWN_CODES.includes(cause.code)) return undefined;
    const later = recent.slice(recent.findLastIndex((each) => isSameCause(each, cause)) + 1);
    return later.find((each) => BREAKDOWN_END_CODES.includes(each.code) && each.args.machine === cause.args.machine);
  };
  return changes && { ...changes, causes: distinctCauses(changes.causes.map((cause) => endOf(cause) ?? cause)) };
}

/** Combine an unconfirmed change notice, which may be null, with a newer one. The newer moves come first. */
export function mergeChanges(older, newer) {
  const newKeys = new Set(newer.moves.map((move) => move.key));
  const causes = distinctCauses([...newer.causes, ...(older?.causes ?? [])]);
  const weight = (cause) => Number(IMPORTANT_CODES.includes(cause.code));
  return {
    moves: [...newer.moves, ...(older?.moves.filter((move) => !newKeys.has(move.key)) ?? [])],
    causes: causes.sort((a, b) => weight(b) - weight(a)).slice(0, MAX_CAUSES),
  };
}
