// Holds the board's state, and notifies listeners when it changes.

import { setTimeZone } from "./time.js";

/** Everything that the board knows. Change it with `update`, so that the listeners are called. */
export const state = {
  /** The latest plan, as `indexPlan` returns it. */
  plan: null,
  /** The figures of a first come, first served plan, for comparison. */
  firstCome: null,
  alarms: [],
  broker: "online",
  isPlanner: false,
  /** `online` and `connectionLost` are both false before the first plan. */
  online: false,
  connectionLost: false,
  /** The device's time at the last message from the daemon. */
  lastHeardAt: null,
  /** The recent plans, for the History tab. */
  history: null,
  /** The newest risk report. */
  risk: null,
  /** The chance below which an order is at risk, or null if there will be no risk report. */
  riskThreshold: null,
  /** The explanation of the selected order's waits. */
  lateness: null,
  /** The review of the shop file's standard times. */
  review: null,
  page: "plan",
  tab: "Orders",
  selectedOrderId: null,
  /** The ids of the orders that the search finds, or null without a search. */
  searchMatches: null,
};

const listeners = [];

/** Call `listener` whenever `update` sets one of these keys. Listeners run in the order they were added. */
export function watch(keys, listener) {
  listeners.push({ keys, listener });
}

/** Set some keys of the state, and call their listeners. */
export function update(changes) {
  Object.assign(state, changes);
  for (const { keys, listener } of listeners) if (keys.some((key) => key in changes)) listener();
}

/** Return whether an order is neither done nor cancelled. */
export function isOpen(order) {
  return order.status !== "done" && order.status !== "cancelled";
}

/** Return the selected order, or undefined. */
export function selectedOrder() {
  return state.plan?.orderById.get(state.selectedOrderId);
}

/**
 * Turn the daemon's compact plan into orders, machines and operations that refer to each other.
 * It also sets the time zone. Names are used as keys of Maps only, because any name may be `__proto__`.
 */
export function indexPlan(plan) {
  setTimeZone(plan.shop.timezone);
  const products = new Map(Object.entries(plan.products));
  const productIndexes = new Map([...products.keys()].map((name, index) => [name, index]));
  for (const order of plan.orders) {
    Object.assign(order, { operations: [], productIndex: productIndexes.get(order.product) ?? 0 });
  }
  plan.machines.forEach((machine, row) => {
    const periods = plan.periods.filter((period) => period.machines.includes(machine.name));
    Object.assign(machine, { row, periods, operations: [], windows: plan.calendars[machine.calendar] });
  });
  for (const values of plan.operations) {
    const operation = {};
    plan.columns.forEach((column, index) => (operation[column] = values[index]));
    const order = plan.orders[operation.order];
    const machine = plan.machines[operation.machine];
    const [stage, eligible] = products.get(order.product)?.[operation.step] ?? [machine.stage, []];
    Object.assign(operation, { order, machine, stage, eligible });
    order.operations.push(operation);
    machine.operations.push(operation);
  }
  for (const order of plan.orders) order.operations.sort((one, other) => one.step - other.step);
  for (const machine of plan.machines) machine.queue = machine.operations.filter(({ status }) => status !== "done");
  return { ...plan, products, orderById: new Map(plan.orders.map((order) => [order.id, order])) };
}
