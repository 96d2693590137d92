// The figures above the chart, and the notices that need a planner's eye.

import { $, el } from "../dom.js";
import { now } from "../live.js";
import { load, save } from "../storage.js";
import { decide, orderForm } from "./actions.js";
import { listOrders } from "./orders.js";
import { atRisk, isBehind } from "./risk.js";
import { shopDialog } from "./shop.js";
import { state, update, watch } from "./state.js";
import { HOUR, MINUTE, length, moment } from "./time.js";
import { uploadDialog } from "./upload.js";
import { alarmKind, button, count, percent, refill } from "./widgets.js";

const SEEN = "flowdispatch-alarms-seen";

/** `better` is above 0 where the plan beats first come. */
function tile(title, value, note, other, better = 0, kind = "") {
  const verdict = better > 0 ? "ahead" : better < 0 ? "behind" : "";
  return el(
    `div.card.figure.${kind}`, { "data-figure": title },
    el("h2", {}, title),
    el("p", {}, el("b", {}, value), el("span.muted", {}, note)),
    el(`p.baseline.${verdict}`, {}, other == null ? "\u00a0" : [verdict && (better > 0 ? "▲ " : "▼ "), `First come: ${other}`]),
  );
}

function riskTile() {
  if (state.riskBelow === null || !state.plan.figures.orders) return null;
  const { risk, plan } = state;
  const risky = plan.orders.filter(atRisk);
  const late = risky.filter((order) => order.late > 0).length;
  const basis = !risk ? "Simulating…" : isBehind() ? `Older: plan ${risk.plan_id}` : `From ${count(risk.runs, "run")}`;
  return el(
    `div.card.figure.risks.${risky.length ? "wary" : ""}`, { "data-figure": "At risk" },
    el("h2", {}, "At risk"),
    el("p", {}, el("b", {}, risk ? risky.length : "–"), el("span.muted", {}, late > 0 && `incl. ${late} late`)),
    el(`p.baseline.${risk && isBehind() ? "behind" : ""}`, {}, basis),
  );
}

function showFigures() {
  if (!state.plan) return;
  const { figures: own } = state.plan;
  const other = own.orders && state.firstCome?.orders ? state.firstCome : null;
  const neck = ({ bottleneck }) => (bottleneck ? `${bottleneck.stage}, ${percent(bottleneck.load)}` : "none");
  const ifAny = (value) => (own.orders ? value : "–");
  const minutes = (key) => other && Math.round((other[key] - own[key]) / MINUTE);
  refill(
    $("#figures"),
    tile("Makespan", ifAny(length(own.makespan)), own.orders > 0 && `to ${moment(own.end)}`, other && length(other.makespan), minutes("makespan")),
    tile("Late orders", own.late_orders, `of ${own.orders}`, other?.late_orders, other && other.late_orders - own.late_orders, own.late_orders ? "alert" : ""),
    riskTile(),
    tile("Total lateness", own.tardiness ? length(own.tardiness) : "none", null, other && (other.tardiness ? length(other.tardiness) : "none"), minutes("tardiness")),
    tile("Utilisation", ifAny(percent(own.utilisation)), own.changeover_time > 0 && `${length(own.changeover_time)} of changeovers`, other && percent(other.utilisation), other && Math.round(own.utilisation * 100) - Math.round(other.utilisation * 100)),
    tile("Bottleneck", own.bottleneck?.stage ?? "–", own.bottleneck && `${percent(own.bottleneck.load)} busy`, other && neck(other)),
  );
}

/** The panels are on the plan's page. */
const onPlan = (show) => () => ((location.hash = "plan"), show());
const notice = (kind, text, ...controls) => el(`div.notice.${kind}`, {}, el("p", {}, text), controls);

function showNotices() {
  if (!state.plan) return;
  const { orders, paused } = state.plan;
  const unplanned = orders.filter(({ status }) => status === "unplanned");
  const seen = state.alarms.findIndex((alarm) => JSON.stringify(alarm) === load(SEEN));
  // Orders turn risky and safe again every day. Such an alarm is soon out of date, and must not cover a graver one.
  const fresh = state.alarms.slice(0, seen < 0 ? Infinity : seen).filter(({ kind, at }) => kind !== "at_risk" || now() - at < HOUR);
  const alarm = fresh.find(({ kind }) => kind !== "at_risk") ?? fresh[0];
  const dismiss = () => {
    save(SEEN, JSON.stringify(state.alarms[0]));
    showNotices();
  };
  refill(
    $("#notices"),
    state.broker !== "online" && notice("bad", "The daemon has no connection to its MQTT broker. Only these pages get new lists."),
    fresh.length > 0 &&
      notice(alarmKind(alarm), `Alarm, ${moment(alarm.at)}: ${alarm.message}`, button(fresh.length > 1 ? `Show all ${fresh.length}` : "Show", onPlan(() => update({ tab: "Alarms" }))), button("Dismiss", dismiss)),
    unplanned.length > 0 &&
      notice("bad", `${count(unplanned.length, "order")} cannot be planned. ${unplanned[0].id}: ${unplanned[0].why}`, button("Show", onPlan(() => listOrders("Unplanned")))),
    paused &&
      notice("warn", "Resequencing is paused: times follow the floor, but the order of work stands.",
        state.planner && button("Resume", () => decide({ action: "resume" }, "Resequencing is resumed"))),
  );
}

function showFirstSteps() {
  if (!state.plan) return;
  const { orders, figures, machines, products } = state.plan;
  $("#empty").hidden = figures.orders > 0 || orders.some(({ why, operations }) => why || operations.length);
  const steps = el(
    "ol", {},
    el("li", {}, button("Check the shop", shopDialog, "inline"), `: ${count(machines.length, "machine")} and ${count(products.size, "product")}, with their times.`),
    el("li", {}, button("Add an order", () => orderForm(), "inline"), " or ", button("upload a spreadsheet", uploadDialog, "inline"), ". Orders sent over MQTT appear here too."),
    el("li", {}, "Open a terminal at each machine: click its name on the left."),
  );
  refill($("#empty"), el("h2", {}, "No open orders"), state.planner ? steps : el("p", {}, "The plan appears here as soon as an order arrives."));
}

watch(["plan", "firstCome", "risk", "riskBelow"], showFigures);
watch(["plan", "alarms", "broker", "planner"], showNotices);
watch(["plan", "planner"], showFirstSteps);
