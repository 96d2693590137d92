// Holds the board's state, and notifies listeners when it changes.

import { setTimeZone } from "./time.js";

/** Everything that the board knows. Change it with `update`, so that the listeners are called. */
export const state = {
  /** The latest plan, as `indexPlan` returns it. */
  plan: null,
  /** The figures of a first come, first served plan, for comparison. */
  firstCome: null,
  /** What has been made today, as `{ orders, pieces }`, or null. */
  today: null,
  alarms: [],
  /** The number of standing alarms that `alarms` leaves out. */
  unlistedAlarms: 0,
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
  /** The route and the reports of the order that was last selected. Read it with `selectedOrderDetail`. */
  orderDetail: null,
  /** The id of the selected order's step whose corrections are shown. */
  mendedStepId: null,
  /** The review of the shop file's standard times. */
  review: null,
  page: "plan",
  tab: "Orders",
  selectedOrderId: null,
  /** The ids of the orders that the search finds, or null without a search. */
  searchMatches: null,
};

/** A machine with more sub-rows than this gets thinner bars. */
const MAX_FULL_SUB_ROWS = 12;
/** A machine with `concurrent` keeps this many sub-rows even while they are empty, so that the rows seldom jump. */
const MAX_EMPTY_SUB_ROWS = 4;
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

/** Return the detail of the selected order, or null if it has not arrived yet. */
export function selectedOrderDetail() {
  return state.orderDetail?.id === state.selectedOrderId ? state.orderDetail : null;
}

/**
 * Turn the daemon's compact plan into orders, machines and operations that refer to each other.
 * It also sets the time zone. Names are used as keys of Maps only, because any name may be `__proto__`.
 */
export function indexPlan(plan) {
  setTimeZone(plan.shop.timezone);
  const productIndexes = new Map(plan.products.map((name, index) => [name, index]));
  const routes = plan.routes.map((route) => route.map(([stage, eligible]) => ({ stage, eligible })));
  for (const order of plan.orders) {
    // An order with a route of its own may have a product that the shop lacks.
    if (!productIndexes.has(order.product)) productIndexes.set(order.product, productIndexes.size);
    const productIndex = productIndexes.get(order.product);
    Object.assign(order, { operations: [], route: routes[order.route], productIndex });
  }
  for (const machine of plan.machines) {
    const periods = plan.periods.filter((period) => period.machines.includes(machine.name));
    const subRowCount = Math.min(machine.concurrent, MAX_EMPTY_SUB_ROWS);
    Object.assign(machine, { periods, subRowCount, operations: [], windows: plan.calendars[machine.calendar] });
  }
  for (const values of plan.operations) {
    const operation = {};
    plan.columns.forEach((column, index) => (operation[column] = values[index]));
    const order = plan.orders[operation.order];
    const machine = plan.machines[operation.machine];
    Object.assign(operation, { order, machine }, order.route[operation.step]);
    order.operations.push(operation);
    machine.operations.push(operation);
    machine.subRowCount = Math.max(machine.subRowCount, operation.sub_row + 1);
  }
  for (const order of plan.orders) {
    order.operations.sort((one, other) => one.step - other.step || one.start - other.start);
  }
  const machineByRow = [];
  for (const machine of plan.machines) {
    // As on the dispatch list, a fixed run and the planned rest of its step take one position.
    machine.queue = machine.operations.filter(({ status, part }) => status !== "done" && part !== "rest");
    // Two sub-rows fit into one row.
    machine.row = machineByRow.length;
    machine.rowCount = Math.ceil(Math.min(machine.subRowCount, MAX_FULL_SUB_ROWS) / 2);
    machineByRow.push(...Array(machine.rowCount).fill(machine));
  }
  return { ...plan, machineByRow, orderById: new Map(plan.orders.map((order) => [order.id, order])) };
}
