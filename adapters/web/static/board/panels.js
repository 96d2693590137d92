// The tabs beside the chart. A panel is a function from the state to its elements.

import { $, el } from "../dom.js";
import { calendarForm, decide } from "./actions.js";
import { orderLink, orderLinks, ordersPanel } from "./orders.js";
import { state, update, watch } from "./state.js";
import { day, length, moment, period, timeOfDay } from "./time.js";
import { alarmKind, button, conditionTag, count, refill, sentence, tag } from "./widgets.js";

const PANELS = { Orders: ordersPanel, History: historyPanel, Calendar: calendarPanel, Alarms: alarmsPanel };
const FEW_MOVES = 3;
/** The plans whose moves are unfolded. */
const unfolded = new Set();

function gains({ late_orders: late, tardiness, end, mean_end: mean }) {
  const worded = (gain, least, better, worse) => Math.abs(gain) >= least && tag(gain > 0 ? "good" : "bad", gain > 0 ? better : worse);
  const found = [
    worded(late, 1, `${late} fewer late`, `${-late} more late`),
    worded(tardiness, 30_000, `${length(tardiness)} less lateness`, `${length(tardiness)} more lateness`),
    worded(end, 30_000, `ends ${length(end)} sooner`, `ends ${length(end)} later`),
    worded(mean, 30_000, `orders ${length(mean)} sooner on average`, `orders ${length(mean)} later on average`),
  ];
  return found.some(Boolean) && el("p.line.wrap", {}, found);
}

function moves({ plan_id: id, moved, moves: named }) {
  if (!moved) return el("p.muted", {}, "Nothing moved.");
  const open = unfolded.has(id);
  const onclick = () => {
    if (!unfolded.delete(id)) unfolded.add(id);
    update({ tab: "History" });
  };
  const way = ([from, was], [to, is]) => (from === to ? ` on ${to}: position ${was} → ${is}` : `: ${from} → ${to}, position ${is}`);
  return [
    moved > FEW_MOVES && el("button.fold", { "aria-expanded": String(open), onclick }, `${count(moved, "operation")} moved`),
    (open || moved <= FEW_MOVES) && named.map((move) => el("p", {}, orderLink(move.order_id), way(move.from, move.to))),
    open && moved > named.length && el("p.muted", {}, `and ${moved - named.length} more, further ahead`),
  ];
}

function historyPanel() {
  if (!state.history) return el("p.nothing", {}, "Loading…");
  return state.history.map((plan) =>
    el(
      "article.section", {},
      el("p.line.muted", {}, el("span.grow", {}, `Plan ${plan.plan_id}`), `${day(plan.at)} ${timeOfDay(plan.at, true)}`),
      el("b", {}, plan.reason),
      plan.gain && [
        gains(plan.gain),
        plan.now_late.length > 0 && el("p", {}, "Now late: ", orderLinks(plan.now_late)),
        plan.now_on_time.length > 0 && el("p", {}, "Now on time: ", orderLinks(plan.now_on_time)),
        moves(plan),
      ],
    ),
  );
}

function calendarPanel() {
  const { periods, machines, generated_at: now } = state.plan;
  const place = (entry) => (entry.machines.length === machines.length ? "the whole shop" : entry.stage ?? entry.machines.join(", "));
  const withdraw = ({ entry_id, type }) => decide({ entry_id, action: "cancel" }, `The ${type} is withdrawn`, "/api/calendar");
  const outages = machines.filter(({ outage }) => outage).map(({ name, outage, state: condition }) =>
    el(
      "article.section", {},
      el("p.line", {}, el("b", {}, name), conditionTag(condition)),
      outage.reason && el("p", {}, outage.reason),
      el("p.muted", {}, period(outage.start, outage.end), outage.assumed && " (assumed)"),
    ),
  );
  const entries = periods.filter(({ end }) => end > now).map((entry) =>
    el(
      "article.section", { "data-entry": entry.entry_id },
      el("b", {}, `${sentence(entry.type)}: ${place(entry)}`),
      entry.reason && el("p", {}, entry.reason),
      el("p.muted", {}, period(entry.start, entry.end), !entry.entry_id && " (in the shop file)"),
      state.planner && entry.entry_id &&
        el("p.line", {}, button("Change", () => calendarForm(entry), "chip"), button("Withdraw", () => withdraw(entry), "chip")),
    ),
  );
  const add = state.planner && el("div.chips", {}, button("+ Maintenance, closure or overtime", () => calendarForm(), "chip"));
  return [add, outages, entries, !outages.length && !entries.length && el("p.nothing", {}, "No outage, maintenance, closure or overtime ahead.")];
}

function alarmsPanel() {
  if (!state.alarms.length) return el("p.nothing", {}, "No alarm since the daemon started.");
  return state.alarms.map(({ at, kind, message }) =>
    el("article.section", {}, el("p.line.muted", {}, tag(alarmKind({ kind }), kind.replaceAll("_", " ")), el("span.grow"), moment(at)), el("p", {}, message)),
  );
}

let shown;
watch(["selected"], () => state.selected !== null && (state.tab = "Orders"));
watch(["plan", "tab", "selected", "matches", "history", "alarms", "planner", "risk", "riskBelow", "why"], () => {
  if (!state.plan) return;
  const tabs = Object.keys(PANELS).map((tab) =>
    el("button", { role: "tab", "aria-selected": String(tab === state.tab), onclick: () => update({ tab }) }, tab),
  );
  refill($("#tabs"), tabs);
  refill($("#panel"), PANELS[state.tab]());
  const showing = JSON.stringify([state.tab, state.selected]);
  if (showing !== shown) $("#panel").scrollTop = 0;
  shown = showing;
});
