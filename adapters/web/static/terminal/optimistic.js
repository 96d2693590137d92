// Applies taps to the dispatch list before the daemon has confirmed them, so that work can go on without a connection.

import { operationKey } from "./machine.js";
import { eventIdOf } from "./outbox.js";

// A tap that changes nothing causes no new plan, so no list will ever name it. It is dropped after this time.
const PLAN_GRACE_MS = 3000;

/**
 * Return the list as it will be once it reflects all taps. `lastHeardAt` is when it was last known to be current.
 */
export function withPendingTaps(list, taps, lastHeardAt) {
  const validTaps = taps.filter((tap) => !tap.error);
  const undoneIds = new Set(validTaps.map((tap) => tap.body.undoes));
  const notInList = validTaps.slice(validTaps.findLastIndex((tap) => list.reports.includes(eventIdOf(tap))) + 1);
  let view = list;
  for (const tap of notInList.filter((each) => !each.answered || each.answered > lastHeardAt - PLAN_GRACE_MS)) {
    if (tap.action === "undo") {
      if (list.reports.includes(tap.body.undoes)) view = restoreSnapshot(view, tap.before);
    } else if (!undoneIds.has(eventIdOf(tap))) {
      view = applyTap(view, tap);
    }
  }
  return view;
}

/** Return what is needed to restore the screen if a tap on `item`, or on the machine, is undone. */
export function undoSnapshot({ state, down_reason, expected_up, changing }, item) {
  return { machine: { state, down_reason, expected_up, changing }, item };
}

function restoreSnapshot(view, { machine, item }) {
  return { ...view, ...machine, items: item ? moveToFront(view.items, item) : view.items };
}

/** Return the list after one tap. */
function applyTap(view, { action, body, before }) {
  if (action === "up") return { ...view, state: "up", down_reason: null, expected_up: null };
  if (action === "down") {
    return { ...view, state: "down", down_reason: body.reason ?? view.down_reason, expected_up: body.expected_up };
  }
  if (action === "finish") {
    return { ...view, items: view.items.filter((each) => operationKey(each) !== operationKey(body)) };
  }
  const item = view.items.find((each) => operationKey(each) === operationKey(body)) ?? before.item;
  if (action === "changeover") {
    return { ...view, changing: [item.order_id, item.step], items: moveToFront(view.items, item) };
  }
  const { done = item.done, scrap = item.scrap } = body;
  const quantity = Math.max(0, item.quantity + item.done + item.scrap - done - scrap);
  const running = { ...item, done, scrap, quantity, status: "running", changeover: null, planned_on: null };
  return { ...view, changing: null, items: moveToFront(view.items, running) };
}

/** Return the items with `first` at the front. Any other running item becomes paused. */
function moveToFront(items, first) {
  const rest = items.filter((each) => operationKey(each) !== operationKey(first));
  return [first, ...rest.map((each) => (each.status === "running" ? { ...each, status: "paused" } : each))];
}
