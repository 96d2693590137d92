// How sure each order's date is. A report comes some time after its plan, so it may be one of an earlier plan.

import { el } from "../dom.js";
import { now, subscribe } from "../live.js";
import { fetcher } from "./feed.js";
import { isOpen, state, update, watch } from "./state.js";
import { DAY, SECOND, day, instantOf, length, moment, timeOfDay } from "./time.js";
import { count, facts, percent, tag } from "./widgets.js";

const ASSUMED = { time_noise: "the spread of times", repair_noise: "the spread of repairs", repair_time: "repair times", time_between_failures: "failure rates" };
const [SAFE, EVEN] = [0.9, 0.5];
let unread = false;

const fetchReport = fetcher("/api/risk", 1000, (report) => {
  const timed = (each) => ({ ...each, ...Object.fromEntries(["due", "planned_end", "end_50", "end_90"].map((key) => [key, instantOf(each[key])])) });
  unread = false;
  update({ risk: { ...report, order: new Map(report.orders.map((each) => [each.order_id, timed(each)])) } });
});

function onData({ enabled, below, report }) {
  unread = enabled && report > 0;
  update({ riskBelow: enabled ? below : null, risk: unread ? state.risk : null });
  if (unread) fetchReport();
}

subscribe("risk", { onData });
watch(["plan"], () => unread && fetchReport());

export const isBehind = () => state.risk.plan_id < state.plan.plan_id;

export function riskOf(order) {
  const risk = isOpen(order) && order.end !== null && state.risk?.order.get(order.id);
  return risk && risk.planned_end !== null ? risk : null;
}

/** With the alarm switched off, no order is marked risky. */
export function atRisk(order) {
  const risk = riskOf(order);
  return risk !== null && (state.riskBelow ? risk.risky : risk.chance !== null && risk.chance < EVEN);
}

/** Whether the order has moved since the report, or has another due time. */
export function isOutdated(order, risk) {
  const differ = (one, other) => Math.abs(one - other) >= SECOND;
  return isBehind() && (differ(risk.planned_end, order.end) || differ(risk.due, order.due));
}

/** No number of runs shows that something is certain. */
export const chanceOf = ({ chance }) => (chance > 0.99 ? ">99%" : chance < 0.01 ? "<1%" : percent(chance));

function chanceTag(order, risk) {
  const kind = atRisk(order) ? (risk.chance < EVEN ? "bad" : "warn") : risk.chance >= SAFE ? "good" : "";
  return risk.chance !== null && tag(kind, `${chanceOf(risk)} on time`);
}

/** A date that follows another, in as few words as tell it. */
function after(before, instant) {
  if (day(instant) === day(before)) return timeOfDay(instant);
  return `${instant > before && instant - before < 6 * DAY ? day(instant).slice(0, 3) : day(instant, false)} ${timeOfDay(instant)}`;
}

/** The line in the list of orders, below the planned end. */
export function riskLine(order) {
  const risk = riskOf(order);
  if (!risk) return null;
  const dated = (share, at, before) => at && el("span", {}, el("small", {}, `${share} `), after(before, at));
  const outdated = isOutdated(order, risk);
  return el(
    `span.line.risk.${outdated ? "outdated" : ""}`, { title: outdated && `From plan ${state.risk.plan_id}; being worked out anew` },
    chanceTag(order, risk),
    el("span.dates", {}, dated("50%", risk.end_50, order.end), dated("90%", risk.end_90, risk.end_50)),
  );
}

export function riskSection(order) {
  if (state.riskBelow === null || !isOpen(order) || order.end === null) return null;
  const risk = riskOf(order);
  if (!risk) return el("div.section.part", {}, el("h3", {}, "Risk"), el("p.muted", {}, "Being worked out…"));
  const { plan_id: id, generated_at: made, runs, outcomes, assumed } = state.risk;
  const by = (at) => (at === null ? "Not in sight" : moment(at));
  const basis = [
    `From ${count(runs, "simulated run")}${outcomes ? ` and ${count(outcomes, "finished order")}` : ""}.`,
    assumed.length > 0 && ` Defaults stand in for ${assumed.map((key) => ASSUMED[key] ?? key).join(", ")}.`,
  ];
  return el(
    `div.section.part.${isOutdated(order, risk) ? "outdated" : ""}`, { id: "risk" },
    el("div.line", {}, el("h3.grow", {}, "Risk"), chanceTag(order, risk)),
    facts([["50% sure by", by(risk.end_50)], ["90% sure by", by(risk.end_90)]]),
    el("small.muted", {}, basis),
    isBehind() && el("small.behind", {}, `This is from plan ${id}, ${length(Math.max(0, now() - instantOf(made)))} ago. A newer one is in force.`),
  );
}
