// Shows what needs the planner's attention: the notices above the chart, and the first steps in an empty shop.

import { $, el } from "../dom.js";
import { alarmNotice } from "./alarms.js";
import { sendAndToast } from "./events.js";
import { formatCount } from "./format.js";
import { openOrderDialog } from "./forms.js";
import { showOrderList } from "./orders.js";
import { patchChildren } from "./patch.js";
import { openShopDialog } from "./shop-editor.js";
import { state, update, watch } from "./state.js";
import { openUploadDialog } from "./upload.js";
import { button, notice } from "./widgets.js";

/** Return a button that goes to the plan page, where the tabs are, and then calls `showTab`. */
function showOnPlanButton(label, showTab) {
  return button(label, () => {
    location.hash = "plan";
    showTab();
  });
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
    alarmNotice((label) => showOnPlanButton(label, () => update({ tab: "Alarms" }))),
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

watch(["plan", "alarms", "broker", "isPlanner"], renderNotices);
watch(["plan", "isPlanner"], renderFirstSteps);
