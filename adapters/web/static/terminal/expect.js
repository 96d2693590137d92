// The list as it will be once the daemon has the taps that it does not show yet. So work goes on without a connection.

import { keyOf } from "./machine.js";
import { idOf } from "./outbox.js";

// A tap that changes nothing makes no new plan, so no list will ever name it.
const GRACE = 3000;

/** `heard` is when the list was last known to be the newest. */
export function expected(list, taps, heard) {
  const standing = taps.filter((tap) => !tap.error);
  const undone = new Set(standing.map((tap) => tap.body.undoes));
  const unshown = standing.slice(standing.findLastIndex((tap) => list.reports.includes(idOf(tap))) + 1);
  let view = list;
  for (const tap of unshown.filter((each) => !each.answered || each.answered > heard - GRACE)) {
    if (tap.action === "undo") {
      if (list.reports.includes(tap.body.undoes)) view = restored(view, tap.before);
    } else if (!undone.has(idOf(tap))) {
      view = applied(view, tap);
    }
  }
  return view;
}

/** What an undo needs to bring a screen back. */
export function snapshot({ state, down_reason, expected_up, changing }, item) {
  return { machine: { state, down_reason, expected_up, changing }, item };
}

function restored(view, { machine, item }) {
  return { ...view, ...machine, items: item ? leading(view.items, item) : view.items };
}

function applied(view, { action, body, before }) {
  if (action === "up") return { ...view, state: "up", down_reason: null, expected_up: null };
  if (action === "down") {
    return { ...view, state: "down", down_reason: body.reason ?? view.down_reason, expected_up: body.expected_up };
  }
  if (action === "finish") return { ...view, items: view.items.filter((each) => keyOf(each) !== keyOf(body)) };
  const item = view.items.find((each) => keyOf(each) === keyOf(body)) ?? before.item;
  if (action === "changeover") return { ...view, changing: [item.order_id, item.step], items: leading(view.items, item) };
  const { done = item.done, scrap = item.scrap } = body;
  const quantity = Math.max(0, item.quantity + item.done + item.scrap - done - scrap);
  const running = { ...item, done, scrap, quantity, status: "running", changeover: null, planned_on: null };
  return { ...view, changing: null, items: leading(view.items, running) };
}

function leading(items, first) {
  const rest = items.filter((each) => keyOf(each) !== keyOf(first));
  return [first, ...rest.map((each) => (each.status === "running" ? { ...each, status: "paused" } : each))];
}
