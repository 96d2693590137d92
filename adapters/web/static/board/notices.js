// Shows what needs the planner's attention: the notices above the chart, and the first steps in an empty shop.

import { $, el } from "../dom.js";
import { HOUR } from "../duration.js";
import { now } from "../live.js";
import { loadStored, saveStored } from "../storage.js";
import { sendAndToast } from "./events.js";
import { formatCount } from "./format.js";
import { openOrderDialog } from "./forms.js";
import { showOrderList } from "./orders.js";
import { patchChildren } from "./patch.js";
import { openShopDialog } from "./shop-editor.js";
import { state, update, watch } from "./state.js";
import { formatDateTime } from "./time.js";
import { openUploadDialog } from "./upload.js";
import { alarmSeverity, button, notice } from "./widgets.js";

/** The storage key for the newest alarm that the user has dismissed. */
const DISMISSED_ALARM_KEY = "flowdispatch-alarms-seen";

/** Return a button that goes to the plan page, where the tabs are, and then calls `showTab`. */
function showOnPlanButton(label, showTab) {
  return button(label, () => {
    location.hash = "plan";
    showTab();
  });
}

/** Return the notice about the alarms that have not been dismissed, or null if there are none. */
function alarmNotice() {
  const dismissedIndex = state.alarms.findIndex((alarm) => JSON.stringify(alarm) === loadStored(DISMISSED_ALARM_KEY));
  const undismissed = dismissedIndex < 0 ? state.alarms : state.alarms.slice(0, dismissedIndex);
  // Orders become at risk and safe again every day. Such an alarm is soon outdated, and must not hide a serious one.
  const current = undismissed.filter(({ kind, at }) => kind !== "at_risk" || now() - at < HOUR);
  if (!current.length) return null;
  const alarm = current.find(({ kind }) => kind !== "at_risk") ?? current[0];
  const dismiss = () => {
    saveStored(DISMISSED_ALARM_KEY, JSON.stringify(state.alarms[0]));
    renderNotices();
  };
  return notice(
    alarmSeverity(alarm),
    `Alarm, ${formatDateTime(alarm.at)}: ${alarm.message}`,
    showOnPlanButton(current.length > 1 ? `Show all ${current.length}` : "Show", () => update({ tab: "Alarms" })),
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
    showOnPlanButton("Show", () => showOrderList("Unplanned")),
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
    state.broker !== "online" &&
      notice("bad", "The daemon has no connection to its MQTT broker. Only these pages get new lists."),
    alarmNotice(),
    unplannedNotice(),
    state.plan.paused && pausedNotice(),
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
      `: ${formatCount(machines.length, "machine")} and ${formatCount(products.size, "product")}, with their times.`,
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

watch(["plan", "alarms", "broker", "isPlanner"], renderNotices);
watch(["plan", "isPlanner"], renderFirstSteps);
