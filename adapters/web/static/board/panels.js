// Shows the tabs beside the chart. Each panel is a function that builds its elements from the state.

import { $, el } from "../dom.js";
import { formatDuration } from "../duration.js";
import { alarmsPanel } from "./alarms.js";
import { sendAndToast } from "./events.js";
import { capitalise, formatCount } from "./format.js";
import { openCalendarDialog } from "./forms.js";
import { orderLink, orderLinks, ordersPanel } from "./orders.js";
import { patchChildren } from "./patch.js";
import { state, update, watch } from "./state.js";
import { daemonText } from "./text.js";
import { formatDay, formatPeriod, formatTimeOfDay } from "./time.js";
import { button, machineStateTag, tag } from "./widgets.js";

const PANELS = { Orders: ordersPanel, History: historyPanel, Calendar: calendarPanel, Alarms: alarmsPanel };
const MAX_MOVES_UNCOLLAPSED = 3;
/** The ids of the plans whose list of moves the user has expanded. */
const expandedPlanIds = new Set();

/** Return tags for what a plan improved or made worse. Changes below 30 seconds are left out. */
function gainTags({ late_orders: late, tardiness, end, mean_end: mean }) {
  const gainTag = (gain, threshold, better, worse) =>
    Math.abs(gain) >= threshold && tag(gain > 0 ? "good" : "bad", gain > 0 ? better : worse);
  const tags = [
    gainTag(late, 1, `${late} fewer late`, `${-late} more late`),
    gainTag(
      tardiness,
      30_000,
      `${formatDuration(tardiness)} less lateness`,
      `${formatDuration(tardiness)} more lateness`,
    ),
    gainTag(end, 30_000, `ends ${formatDuration(end)} sooner`, `ends ${formatDuration(end)} later`),
    gainTag(
      mean,
      30_000,
      `orders ${formatDuration(mean)} sooner on average`,
      `orders ${formatDuration(mean)} later on average`,
    ),
  ];
  return tags.some(Boolean) && el("p.line.wrap", {}, tags);
}

/** Return the operations that a plan moved. A longer list is behind a button. */
function moveList({ plan_id: id, moved, moves: listedMoves }) {
  if (!moved) return el("p.muted", {}, "Nothing moved.");
  const isExpanded = expandedPlanIds.has(id);
  const onclick = () => {
    if (!expandedPlanIds.delete(id)) expandedPlanIds.add(id);
    update({ tab: "History" });
  };
  const describeMove = ([from, oldPosition], [to, newPosition]) =>
    from === to ? ` on ${to}: position ${oldPosition} → ${newPosition}` : `: ${from} → ${to}, position ${newPosition}`;
  return [
    moved > MAX_MOVES_UNCOLLAPSED &&
      el("button.fold", { "aria-expanded": String(isExpanded), onclick }, `${formatCount(moved, "operation")} moved`),
    (isExpanded || moved <= MAX_MOVES_UNCOLLAPSED) &&
      listedMoves.map((move) => el("p", {}, orderLink(move.order_id), describeMove(move.from, move.to))),
    isExpanded &&
      moved > listedMoves.length &&
      el("p.muted", {}, `and ${moved - listedMoves.length} more, further ahead`),
  ];
}

function historyPanel() {
  if (!state.history) return el("p.nothing", {}, "Loading…");
  return state.history.map((plan) =>
    el(
      "article.section",
      {},
      el(
        "p.line.muted",
        {},
        el("span.grow", {}, `Plan ${plan.plan_id}`),
        `${formatDay(plan.at)} ${formatTimeOfDay(plan.at, true)}`,
      ),
      el("b", {}, daemonText(plan.reason)),
      plan.authors?.length > 0 && el("p.muted", {}, `By ${plan.authors.join(", ")}`),
      plan.gain && [
        gainTags(plan.gain),
        plan.now_late.length > 0 && el("p", {}, "Now late: ", orderLinks(plan.now_late)),
        plan.now_on_time.length > 0 && el("p", {}, "Now on time: ", orderLinks(plan.now_on_time)),
        moveList(plan),
      ],
    ),
  );
}

function calendarPanel() {
  const { periods, machines, generated_at: now } = state.plan;
  const describePlace = (entry) =>
    entry.machines.length === machines.length ? "the whole shop" : (entry.stage ?? entry.machines.join(", "));
  const withdraw = ({ entry_id, type }) =>
    sendAndToast({ entry_id, action: "cancel" }, `The ${type} is withdrawn`, "/api/calendar");
  const outages = machines
    .filter(({ outage }) => outage)
    .map(({ name, outage, state: machineState }) =>
      el(
        "article.section",
        {},
        el("p.line", {}, el("b", {}, name), machineStateTag(machineState)),
        outage.reason && el("p", {}, outage.reason),
        el("p.muted", {}, formatPeriod(outage.start, outage.end), outage.assumed && " (assumed)"),
      ),
    );
  const entries = periods
    .filter(({ end }) => end > now)
    .map((entry) =>
      el(
        "article.section",
        { "data-entry": entry.entry_id },
        el("b", {}, `${capitalise(entry.type)}: ${describePlace(entry)}`),
        entry.reason && el("p", {}, entry.reason),
        el("p.muted", {}, formatPeriod(entry.start, entry.end), !entry.entry_id && " (in the shop file)"),
        state.isPlanner &&
          entry.entry_id &&
          el(
            "p.line",
            {},
            button("Change", () => openCalendarDialog(entry), "chip"),
            button("Withdraw", () => withdraw(entry), "chip"),
          ),
      ),
    );
  const add =
    state.isPlanner &&
    el(
      "div.chips",
      {},
      button("+ Maintenance, closure or overtime", () => openCalendarDialog(), "chip"),
    );
  return [
    add,
    outages,
    entries,
    !outages.length && !entries.length && el("p.nothing", {}, "No outage, maintenance, closure or overtime ahead."),
  ];
}

let lastContentKey;
// This runs before the listener below, which then shows the tab.
watch(["selectedOrderId"], () => {
  if (state.selectedOrderId !== null) state.tab = "Orders";
});
watch(
  [
    "plan",
    "page",
    "tab",
    "selectedOrderId",
    "searchMatches",
    "history",
    "alarms",
    "isPlanner",
    "risk",
    "riskThreshold",
    "lateness",
    "orderDetail",
    "mendedStepId",
  ],
  () => {
    if (!state.plan) return;
    const tabs = Object.keys(PANELS).map((tab) =>
      el("button", { role: "tab", "aria-selected": String(tab === state.tab), onclick: () => update({ tab }) }, tab),
    );
    patchChildren($("#tabs"), tabs);
    // The Orders page shows the selected order too, and the ids of its sections must exist only once.
    patchChildren($("#panel"), state.page === "plan" && PANELS[state.tab]());
    const contentKey = JSON.stringify([state.tab, state.selectedOrderId]);
    if (contentKey !== lastContentKey) $("#panel").scrollTop = 0;
    lastContentKey = contentKey;
  },
);
