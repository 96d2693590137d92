// What moved between two lists, and why.

import { keyOf } from "./machine.js";

const MOST_CAUSES = 2;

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
    else if (list.reason.includes(`order ${item.order_id} was cancelled`)) note(item, "gone");
  });
  if (!moves.length) return null;
  // A search answers the event before it, even if the first plan for that moved nothing here.
  const event = list.causes.findLast(([, reason]) => !reason.startsWith("the search"))?.[0];
  const reasons = list.causes.filter(([id]) => id > old.plan_id || id === event).map(([, reason]) => reason);
  return { moves, causes: reasons.length ? reasons.flatMap((reason) => reason.split("; ")) : list.reason.split("; ") };
}

/** News without a breakdown that the plans after it have ended. */
export function stillTrue(news, list) {
  const told = list.causes.flatMap(([, reason]) => reason.split("; "));
  const over = (cause) => {
    const machine = cause.match(/^(.*) is (?:still )?down/)?.[1];
    const ends = [`${machine} is up again`, `${machine} took back a report`];
    return machine && told.slice(told.lastIndexOf(cause) + 1).find((each) => ends.includes(each));
  };
  return news && { ...news, causes: [...new Set(news.causes.map((cause) => over(cause) || cause))] };
}

/** News that nobody has confirmed yet stays, behind the newer. */
export function merged(older, newer) {
  const fresh = new Set(newer.moves.map((move) => move.key));
  const causes = [...new Set([...newer.causes, ...(older?.causes ?? [])])];
  // A breakdown explains more than the reports and searches around it.
  const weight = (cause) => Number(/ is (down|up again|rushed)/.test(cause));
  return {
    moves: [...newer.moves, ...(older?.moves.filter((move) => !fresh.has(move.key)) ?? [])],
    causes: causes.sort((a, b) => weight(b) - weight(a)).slice(0, MOST_CAUSES),
  };
}
