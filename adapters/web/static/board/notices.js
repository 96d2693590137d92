// Shows what needs the planner's attention: the notices above the chart, and the first steps in an empty shop.

import { $, el } from "../dom.js";
import { now } from "../live.js";
import { loadStored, saveStored } from "../storage.js";
import { alarmNotice } from "./alarms.js";
import { sendAndToast } from "./events.js";
import { formatCount } from "./format.js";
import { openOrderDialog } from "./forms.js";
import { mayTurnLate } from "./order-status.js";
import { showOrderTable } from "./order-table.js";
import { patchChildren } from "./patch.js";
import { openShopDialog } from "./shop-editor.js";
import { state, update, watch } from "./state.js";
import { orderIdText } from "./text.js";
import { formatDateTime, formatDay, formatTimeOfDay } from "./time.js";
import { openUploadDialog } from "./upload.js";
import { button, notice } from "./widgets.js";

/** The storage key for the ids of the orders that were at risk when the user dismissed that banner. */
const DISMISSED_RISKS_KEY = "flowdispatch-risks-dismissed";
const MAX_NAMED_ORDERS = 3;
/** With more machines down than this, the banner gives only their names. */
const MAX_DESCRIBED_OUTAGES = 2;

/** Return a button that goes to the plan page, where the tabs are, and then calls `showTab`. */
function showOnPlanButton(label, showTab) {
  return button(label, () => {
    location.hash = "plan";
    showTab();
  });
}

function describeOutage({ name, state: machineState, outage: { start, end, reason, assumed } }) {
  const what = machineState === "down" ? "has been down" : "has been out of reach, and counted as down,";
  const isOverdue = state.alarms.some((alarm) => alarm.alarm_id === `repair/${name}` && !("cleared_at" in alarm));
  let outlook = assumed ? "Assumed back by" : "Expected back by";
  if (assumed && isOverdue) outlook = "The repair is overdue. Assumed back by";
  const formatTime = (at) => (formatDay(at) === formatDay(now()) ? formatTimeOfDay(at) : formatDateTime(at));
  return `${name} ${what} since ${formatTime(start)}${reason ? `: ${reason}` : ""}. ${outlook} ${formatTime(end)}.`;
}

/** Return the banner for the machines that are down. It cannot be dismissed, and goes when they are up again. */
function breakdownNotice() {
  const down = state.plan.machines.filter(({ outage }) => outage);
  if (!down.length) return null;
  const text =
    down.length > MAX_DESCRIBED_OUTAGES
      ? `${down.length} machines are down: ${down.map(({ name }) => name).join(", ")}.`
      : down.map(describeOutage).join(" ");
  const show = showOnPlanButton("Show", () => update({ selectedOrderId: null, tab: "Calendar" }));
  return notice("bad.breakdown", text, show);
}

/** Return the one banner for all orders that may turn late. Once dismissed, it returns only for another order. */
function riskNotice() {
  const orders = state.riskThreshold ? state.plan.orders.filter(mayTurnLate) : [];
  const ids = orders.toSorted((one, other) => one.due - other.due).map(({ id }) => id);
  const dismissed = new Set(loadStored(DISMISSED_RISKS_KEY, []));
  if (ids.every((id) => dismissed.has(id))) return null;
  const dismiss = () => {
    const stillKnown = [...dismissed].filter((id) => state.plan.orderById.has(id));
    saveStored(DISMISSED_RISKS_KEY, [...new Set([...stillKnown, ...ids])]);
    renderNotices();
  };
  return notice(
    "warn.risks",
    [
      `${formatCount(ids.length, "order")} may turn late: `,
      ids.slice(0, MAX_NAMED_ORDERS).map((id, index) => [index > 0 && ", ", orderIdText(id)]),
      ids.length > MAX_NAMED_ORDERS && ` and ${ids.length - MAX_NAMED_ORDERS} more`,
    ],
    button("Show", () => showOrderTable("At risk")),
    button("Dismiss", dismiss),
  );
}

function unplannedNotice() {
  const unplanned = state.plan.orders.filter(({ status }) => status === "unplanned");
  if (!unplanned.length) return null;
  const [first] = unplanned;
  return notice(
    "bad",
    `${formatCount(unplanned.length, "order")} cannot be planned. ${first.id}: ${first.why}`,
    button("Show", () => showOrderTable("Unplanned")),
  );
}

function pausedNotice() {
  const resume = () => sendAndToast({ action: "resume" }, "Resequencing is resumed");
  return notice(
    "warn",
    "Resequencing is paused: times follow the floor, but the order of work stands.",
    state.isPlanner && button("Resume", resume),
  );
}

function renderNotices() {
  if (!state.plan) return;
  patchChildren(
    $("#notices"),
    breakdownNotice(),
    state.broker !== "online" &&
      notice("bad", "The daemon has no connection to its MQTT broker. Only these pages get new lists."),
    alarmNotice((label) => showOnPlanButton(label, () => update({ tab: "Alarms" }))),
    unplannedNotice(),
    state.plan.paused && pausedNotice(),
    state.page === "plan" && riskNotice(),
  );
}

function renderFirstSteps() {
  if (!state.plan) return;
  const { orders, figures, machines, products } = state.plan;
  $("#empty").hidden = figures.orders > 0 || orders.some(({ why, operations }) => why || operations.length);
  const steps = el(
    "ol",
    {},
    el(
      "li",
      {},
      button("Check the shop", openShopDialog, "inline"),
      `: ${formatCount(machines.length, "machine")} and ${formatCount(products.length, "product")}, with their times.`,
    ),
    el(
      "li",
      {},
      button("Add an order", () => openOrderDialog(), "inline"),
      " or ",
      button("upload a spreadsheet", openUploadDialog, "inline"),
      ". Orders sent over MQTT appear here too.",
    ),
    el("li", {}, "Open a terminal at each machine: click its name on the left."),
  );
  patchChildren(
    $("#empty"),
    el("h2", {}, "No open orders"),
    state.isPlanner ? steps : el("p", {}, "The plan appears here as soon as an order arrives."),
  );
}

watch(["plan", "alarms", "broker", "isPlanner", "risk", "riskThreshold", "page"], renderNotices);
watch(["plan", "isPlanner"], renderFirstSteps);
