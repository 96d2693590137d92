// Keeps the board's state up to date, and sends queries to the daemon.
//
// The live channel only says that there is a new plan. The data is then fetched over HTTP.

import { get, post } from "../api.js";
import { now, subscribe } from "../live.js";
import { markRunning } from "./running.js";
import { indexPlan, selectedOrder, state, update, watch } from "./state.js";

/** Alarms and reports can change without a new plan, so they are polled. */
const POLL_MS = 3000;
const RETRY_MS = 2000;
const QUERY_RETRY_FOR_MS = 60_000;
const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const isBusy = ({ status }) => status === 429 || status === 503;

/**
 * Return a function that fetches `path` and passes the result to `onData`. `path` may be a function that returns it.
 * Calls are merged, so that requests are at least `minIntervalMs` apart. Nothing is fetched while the page is
 * hidden or offline. A failed request is repeated, unless the error is permanent and there is an `onError` to
 * receive it.
 */
export function createRefresher(path, minIntervalMs, onData, onError) {
  let isWanted = false;
  let isRunning = false;
  return async () => {
    isWanted = true;
    if (isRunning) return;
    isRunning = true;
    while (isWanted && state.online && !document.hidden) {
      isWanted = false;
      const data = await get(typeof path === "function" ? path() : path).catch((error) => {
        if (onError && error.status && !isBusy(error)) onError(error);
        else isWanted = true;
      });
      if (data) queueMicrotask(() => onData(data));
      await sleep(data ? minIntervalMs : RETRY_MS);
    }
    isRunning = false;
  };
}

/** POST `body`, or GET if there is none. Repeat the request while the daemon's query worker is starting or busy. */
export async function sendQuery(path, body) {
  const deadline = Date.now() + QUERY_RETRY_FOR_MS;
  while (true) {
    try {
      return await (body ? post(path, body) : get(path));
    } catch (error) {
      if (!isBusy(error) || Date.now() > deadline) throw error;
    }
    await sleep(RETRY_MS);
  }
}

/** Start the daemon's query worker while the user types. If this fails, the query itself starts it. */
export function prepareQueryWorker() {
  return post("/api/board/ready", {}).catch(() => null);
}

function updateIfChanged(changes) {
  if (Object.entries(changes).some(([key, value]) => JSON.stringify(value) !== JSON.stringify(state[key]))) {
    update(changes);
  }
}

const orderDetailPath = (orderId) => `/api/board/order?${new URLSearchParams({ order_id: orderId })}`;
let lastSelectedId = null;

function withStepNumbers(detail) {
  return { ...detail, steps: detail.steps.map((step, index) => ({ ...step, number: index + 1 })) };
}

/** Return an order's route, reports and standing alarms as they are now. */
export async function fetchOrderDetail(orderId) {
  return withStepNumbers(await get(orderDetailPath(orderId)));
}

function refreshOrderDetail() {
  if (!selectedOrder()) return;
  lastSelectedId = state.selectedOrderId;
  refreshLastSelected();
}

/** Fetch what an event can change without a new plan. */
export function refreshAfterEvent() {
  refreshAlarms();
  refreshOrderDetail();
}

const refreshFirstCome = createRefresher("/api/board/first-come", 1000, (figures) => update({ firstCome: figures }));
const refreshHistory = createRefresher("/api/board/history", 1000, ({ plans }) => update({ history: plans }));
const refreshAlarms = createRefresher("/api/board/alarms", 1000, ({ alarms, unlisted, broker }) => {
  updateIfChanged({ alarms, unlistedAlarms: unlisted, broker });
});
const refreshLastSelected = createRefresher(
  () => orderDetailPath(lastSelectedId),
  400,
  (detail) => updateIfChanged({ orderDetail: withStepNumbers(detail) }),
  () => update({ orderDetail: null }),
);
const refreshPlan = createRefresher("/api/board/chart", 400, (plan) => {
  const indexed = indexPlan(plan);
  markRunning(indexed, now());
  update({ plan: indexed });
  refreshFirstCome();
  refreshAlarms();
});

/** Subscribe to new plans, and start polling for alarms and the selected order's reports. */
export function connect() {
  watch(["plan", "tab"], () => state.tab === "History" && refreshHistory());
  watch(["plan", "selectedOrderId"], refreshOrderDetail);
  setInterval(refreshAfterEvent, POLL_MS);
  setInterval(() => {
    if (state.online && state.plan && markRunning(state.plan, now())) update({ plan: state.plan });
  }, POLL_MS);
  document.addEventListener("visibilitychange", refreshPlan);
  subscribe("board", {
    onData() {
      if (!state.online) update({ online: true, connectionLost: false });
      refreshPlan();
    },
    onState(connection) {
      if (connection !== "online") update({ online: false, connectionLost: true });
      else Object.assign(state, { lastHeardAt: Date.now(), connectionLost: false });
    },
  });
}
