// What the board knows, and who is told when that changes.

import { useZone } from "./time.js";

export const state = {
  plan: null,
  firstCome: null,
  alarms: [],
  broker: "online",
  planner: false,
  /** Neither holds before the first plan. `heard` is the device's time at the last sign of life. */
  online: false,
  lost: false,
  heard: null,
  history: null,
  /** The newest report on risk, and the chance under which an order is at risk: null while there is to be no report. */
  risk: null,
  riskBelow: null,
  /** What is known of the followed order's waits, and of the shop file's times. */
  why: null,
  review: null,
  page: "plan",
  tab: "Orders",
  /** The id of the order that is followed. */
  selected: null,
  /** The ids of the orders that the search finds, or null without a search. */
  matches: null,
};

const listeners = [];

/** Call `listener` whenever one of these keys is set. */
export function watch(keys, listener) {
  listeners.push({ keys, listener });
}

export function update(changes) {
  Object.assign(state, changes);
  for (const { keys, listener } of listeners) if (keys.some((key) => key in changes)) listener();
}

export const isOpen = (order) => order.status !== "done" && order.status !== "cancelled";
export const followed = () => state.plan?.order.get(state.selected);

/** The daemon's rows as objects that know each other. Names are keys of Maps only, for any name may be `__proto__`. */
export function linked(plan) {
  useZone(plan.shop.timezone);
  const products = new Map(Object.entries(plan.products));
  const shades = new Map([...products.keys()].map((name, index) => [name, index]));
  for (const order of plan.orders) Object.assign(order, { operations: [], shade: shades.get(order.product) ?? 0 });
  plan.machines.forEach((machine, row) => {
    const periods = plan.periods.filter((period) => period.machines.includes(machine.name));
    Object.assign(machine, { row, periods, operations: [], windows: plan.calendars[machine.calendar] });
  });
  for (const values of plan.operations) {
    const operation = {};
    plan.columns.forEach((column, index) => (operation[column] = values[index]));
    const [order, machine] = [plan.orders[operation.order], plan.machines[operation.machine]];
    const [stage, eligible] = products.get(order.product)?.[operation.step] ?? [machine.stage, []];
    Object.assign(operation, { order, machine, stage, eligible });
    order.operations.push(operation);
    machine.operations.push(operation);
  }
  for (const order of plan.orders) order.operations.sort((one, other) => one.step - other.step);
  for (const machine of plan.machines) machine.list = machine.operations.filter(({ status }) => status !== "done");
  return { ...plan, products, order: new Map(plan.orders.map((order) => [order.id, order])) };
}
