// Detects that the shop has changed since a quote or a what-if was answered, and warns the user.

import { el } from "../dom.js";
import { isOpen, state } from "./state.js";
import { button } from "./widgets.js";

/** Return what an answer depends on. Progress and passing time are left out, because the plan expects them. */
function captureInputs() {
  const { orders, machines, periods, paused } = state.plan;
  const activeOrders = orders.filter((order) => order.status !== "cancelled");
  return {
    floor: JSON.stringify([machines.map(({ state: machineState }) => machineState), periods, paused]),
    orders: new Map(
      activeOrders.map((each) => [
        each.id,
        JSON.stringify([each.product, each.quantity, each.due, each.release, each.priority, each.held, each.rush]),
      ]),
    ),
    open: activeOrders.filter(isOpen).map(({ id }) => id),
  };
}

/** Return a function that tells whether orders, machines or working hours have changed since this call. */
export function trackChanges() {
  const before = captureInputs();
  return () => {
    const current = captureInputs();
    return (
      current.floor !== before.floor ||
      [...before.open, ...current.open].some((id) => current.orders.get(id) !== before.orders.get(id))
    );
  };
}

/** Return a notice that appears once `getWarning` returns a text. It polls until it is removed from the page. */
export function outdatedNotice(getWarning, askAgain) {
  const text = el("p");
  const element = el("div.notice.warn", { hidden: true, role: "status" }, text, button("Ask again", askAgain));
  const timer = setInterval(() => {
    if (!element.isConnected) return clearInterval(timer);
    text.textContent = getWarning() || "";
    element.hidden = !text.textContent;
  }, 500);
  return element;
}
