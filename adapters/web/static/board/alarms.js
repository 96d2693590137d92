// Shows alarms with their remedies: the most urgent one as a banner, and all of them in the Alarms tab.

import { el } from "../dom.js";
import { loadStored, saveStored } from "../storage.js";
import { openCountDialog } from "./corrections.js";
import { showToast } from "./dialog.js";
import { sendAndToast } from "./events.js";
import { capitalise, formatCount } from "./format.js";
import { selectOrder } from "./orders.js";
import { state, update, watch } from "./state.js";
import { fetchOrderDetail } from "./sync.js";
import { daemonText } from "./text.js";
import { formatDateTime } from "./time.js";
import { button, notice, tag } from "./widgets.js";

/** The storage key for the alarms that the user has dismissed. */
const DISMISSED_ALARMS_KEY = "flowdispatch-alarms-dismissed";
/** The ids of the alarms whose remedy is on its way. A second click must not skip or reopen another step. */
const remediesUnderWay = new Set();
let showsRiskAlarms = false;

const isCleared = (alarm) => "cleared_at" in alarm;
const isAboutRisk = ({ kind }) => kind === "at_risk";
/** Risk and breakdowns have banners of their own. */
const hasOwnBanner = (alarm) => isAboutRisk(alarm) || alarm.kind === "repair_overdue";
const severity = (alarm) => (isAboutRisk(alarm) ? "warn" : "bad");
/** A standing alarm's key has no time, because a restart changes that. */
const keyOf = ({ alarm_id: id, at, message }) => JSON.stringify([id ?? at, message]);

/** Return a lower number for a more urgent alarm. A flood about orders must not hide a fault of the daemon. */
function urgencyRank({ order_id: orderId, remedy }) {
  if (orderId === undefined) return 0;
  return remedy ? 1 : 2;
}

function remedyLabel({ action, step }) {
  const labels = {
    reopen: step ? `Reopen step ${step}` : "Reopen the order",
    skip_step: `Skip step ${step}`,
    correct_count: "Correct the count",
    close: "Close the order",
  };
  return labels[action] ?? capitalise(action.replaceAll("_", " "));
}

/** Send an alarm's remedy, or open the form for a count. The remedy is fetched again, as the route may have changed. */
async function applyRemedy(alarm) {
  const detail = await fetchOrderDetail(alarm.remedy.order_id);
  const current = alarm.standing ? detail.alarms.find(({ alarm_id: id }) => id === alarm.alarm_id) : alarm;
  if (!current?.remedy) return showToast("That has been mended already");
  const { remedy } = current;
  if (remedy.action === "correct_count") openCountDialog(detail.id, detail.steps[remedy.step - 1], remedy);
  else await sendAndToast(remedy, `${remedy.order_id} is mended`);
}

/** Return the button for an alarm's remedy, or null if it has none or the user may not send it. */
function remedyButton(alarm, kind = "") {
  if (!alarm.remedy || !state.isPlanner) return null;
  const id = alarm.alarm_id;
  async function onclick() {
    if (remediesUnderWay.has(id)) return;
    remediesUnderWay.add(id);
    await applyRemedy(alarm).catch(({ message }) => showToast(`Not mended: ${message}`, true));
    remediesUnderWay.delete(id);
  }
  // With `data-alarm`, the button is replaced when another alarm takes its place, so a click cannot go to that one.
  return el(`button.${kind}`, { type: "button", "data-alarm": id, onclick }, remedyLabel(alarm.remedy));
}

/** Return the banner for the alarms that are neither cleared nor dismissed, or null. `showButton` opens the list. */
export function alarmNotice(showButton) {
  const dismissed = new Set(loadStored(DISMISSED_ALARMS_KEY, []));
  const current = state.alarms.filter((each) => !isCleared(each) && !hasOwnBanner(each) && !dismissed.has(keyOf(each)));
  if (!current.length) return null;
  const [alarm] = current.sort((one, other) => urgencyRank(one) - urgencyRank(other));
  const dismiss = () => {
    saveStored(DISMISSED_ALARMS_KEY, state.alarms.filter((each) => !isCleared(each)).map(keyOf));
    update({ alarms: state.alarms });
  };
  return notice(
    "bad",
    `Alarm, ${formatDateTime(alarm.at)}: ${alarm.message}`,
    remedyButton(alarm),
    showButton(current.length > 1 ? `Show all ${current.length}` : "Show"),
    button("Dismiss", dismiss),
  );
}

/** Return a banner for each alarm that stands for an order, from its detail. */
export function orderAlarms(detail) {
  return detail.alarms.map((alarm) =>
    el(
      "div.notice.bad.stacked",
      {},
      el("p", {}, daemonText(alarm.message)),
      remedyButton({ ...alarm, standing: true }),
    ),
  );
}

/** Return the content of the Alarms tab. */
export function alarmsPanel() {
  if (!state.alarms.length) return el("p.nothing", {}, "No alarm.");
  const unlisted =
    state.unlistedAlarms > 0 &&
    el(
      "p.section.muted",
      {},
      `${formatCount(state.unlistedAlarms, "older alarm")} not listed. An order's detail shows all that stand for it.`,
    );
  const aboutRisk = state.alarms.filter(isAboutRisk);
  const toggleRisk = () => {
    showsRiskAlarms = !showsRiskAlarms;
    update({ tab: "Alarms" });
  };
  const foldAttributes = { "aria-expanded": String(showsRiskAlarms), onclick: toggleRisk };
  return [
    state.alarms.filter((alarm) => !isAboutRisk(alarm)).map(alarmEntry),
    unlisted,
    aboutRisk.length > 0 &&
      el(
        "div.section",
        {},
        el("button.fold", foldAttributes, `${formatCount(aboutRisk.length, "warning")} about risk`),
      ),
    showsRiskAlarms && aboutRisk.map(alarmEntry),
  ];
}

function alarmEntry(alarm) {
  const { at, kind, message, order_id: orderId } = alarm;
  const controls = [
    remedyButton(alarm, "chip"),
    state.plan.orderById.has(orderId) && button("Show the order", () => selectOrder(orderId), "chip"),
  ];
  return el(
    `article.section.${isCleared(alarm) ? "muted" : ""}`,
    {},
    el(
      "p.line.muted",
      {},
      tag(isCleared(alarm) ? "" : severity(alarm), kind.replaceAll("_", " ")),
      el("span.grow"),
      formatDateTime(at),
    ),
    el("p", {}, daemonText(message)),
    isCleared(alarm) && el("p", {}, tag("good", `cleared ${formatDateTime(alarm.cleared_at)}`)),
    controls.some(Boolean) && el("p.line.wrap", {}, controls),
  );
}

// An alarm that was dismissed and then cleared shows again if its cause comes back.
watch(["alarms"], () => {
  const dismissed = loadStored(DISMISSED_ALARMS_KEY, []);
  const uncleared = new Set(state.alarms.filter((each) => !isCleared(each)).map(keyOf));
  const kept = dismissed.filter((key) => uncleared.has(key));
  if (kept.length < dismissed.length) saveStored(DISMISSED_ALARMS_KEY, kept);
});
