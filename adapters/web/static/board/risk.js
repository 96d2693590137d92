// Fetches and shows each order's chance of being on time.
//
// A risk report arrives some time after its plan, so the newest report may belong to an earlier plan.

import { el } from "../dom.js";
import { SECOND, formatDuration } from "../duration.js";
import { now, subscribe } from "../live.js";
import { formatCount, formatPercent } from "./format.js";
import { isOpen, state, update, watch } from "./state.js";
import { createRefresher } from "./sync.js";
import { formatDateTime, parseInstant } from "./time.js";
import { definitionList, tag } from "./widgets.js";

const ASSUMPTION_LABELS = {
  time_noise: "the spread of times",
  repair_noise: "the spread of repairs",
  repair_time: "repair times",
  time_between_failures: "failure rates",
};
const GOOD_CHANCE = 0.9;
const EVEN_CHANCE = 0.5;
let hasUnfetchedReport = false;

/** Return an order's risk with its times in epoch milliseconds. */
function withParsedTimes(risk) {
  const parsed = { ...risk };
  for (const key of ["due", "planned_end", "end_50", "end_90"]) parsed[key] = parseInstant(risk[key]);
  return parsed;
}

const refreshReport = createRefresher("/api/risk", 1000, (report) => {
  const byOrderId = new Map(report.orders.map((risk) => [risk.order_id, withParsedTimes(risk)]));
  hasUnfetchedReport = false;
  update({ risk: { ...report, byOrderId } });
});

function onData({ enabled, below, report }) {
  hasUnfetchedReport = enabled && report > 0;
  update({ riskThreshold: enabled ? below : null, risk: hasUnfetchedReport ? state.risk : null });
  if (hasUnfetchedReport) refreshReport();
}

subscribe("risk", { onData });
watch(["plan"], () => hasUnfetchedReport && refreshReport());

/** Return whether the risk report belongs to an earlier plan than the one shown. */
export function isReportBehind() {
  return state.risk.plan_id < state.plan.plan_id;
}

/** Return the report's entry for an open, planned order, or null. */
export function riskOf(order) {
  const risk = isOpen(order) && order.end !== null && state.risk?.byOrderId.get(order.id);
  return risk && risk.planned_end !== null ? risk : null;
}

/**
 * Return whether to mark an order as at risk.
 * The daemon marks no order if the risk alarm is switched off. Then a chance below one half counts.
 */
export function isAtRisk(order) {
  const risk = riskOf(order);
  return risk !== null && (state.riskThreshold ? risk.risky : risk.chance !== null && risk.chance < EVEN_CHANCE);
}

/** Return whether the order's planned end or due time has changed since the report. */
export function isRiskOutdated(order, risk) {
  const differ = (one, other) => Math.abs(one - other) >= SECOND;
  return isReportBehind() && (differ(risk.planned_end, order.end) || differ(risk.due, order.due));
}

/** Format the chance of being on time. It is never 0% or 100%, because simulation cannot show certainty. */
export function formatChance({ chance }) {
  if (chance > 0.99) return ">99%";
  if (chance < 0.01) return "<1%";
  return formatPercent(chance);
}

function chanceTag(order, risk, words) {
  let kind = "";
  if (isAtRisk(order)) kind = risk.chance < EVEN_CHANCE ? "bad" : "warn";
  else if (risk.chance >= GOOD_CHANCE) kind = "good";
  return risk.chance !== null && tag(kind, `${formatChance(risk)} ${words}`);
}

/** Return an order's chance for the table of orders, or null. It is grey while it is outdated. */
export function riskSummary(order) {
  const risk = riskOf(order);
  if (!risk || risk.chance === null) return null;
  const outdated = isRiskOutdated(order, risk);
  const title = outdated && `From plan ${state.risk.plan_id}; being worked out anew`;
  return [
    el(`p.${outdated ? "outdated" : ""}`, { title }, chanceTag(order, risk, "chance")),
    el("p.muted", {}, "to be on time"),
  ];
}

/** Return the section about an order's risk for its details, or null. */
export function riskSection(order) {
  if (state.riskThreshold === null || !isOpen(order) || order.end === null) return null;
  const risk = riskOf(order);
  if (!risk) return el("div.section.part", {}, el("h3", {}, "Risk"), el("p.muted", {}, "Being worked out…"));
  const { plan_id: id, generated_at: generatedAt, runs, outcomes, assumed } = state.risk;
  const formatEnd = (at) => (at === null ? "Not in sight" : formatDateTime(at));
  const basis = [
    `From ${formatCount(runs, "simulated run")}${outcomes ? ` and ${formatCount(outcomes, "finished order")}` : ""}.`,
    " Half of the runs end by the first date, and nine in ten by the second.",
    assumed.length > 0 && ` Defaults stand in for ${assumed.map((key) => ASSUMPTION_LABELS[key] ?? key).join(", ")}.`,
  ];
  return el(
    `div.section.part.${isRiskOutdated(order, risk) ? "outdated" : ""}`,
    { id: "risk" },
    el("div.line", {}, el("h3.grow", {}, "Risk"), chanceTag(order, risk, "chance to be on time")),
    definitionList([
      ["Likely done by", formatEnd(risk.end_50)],
      ["Almost surely by", formatEnd(risk.end_90)],
    ]),
    el("small.muted", {}, basis),
    isReportBehind() &&
      el(
        "small.behind",
        {},
        `This is from plan ${id}, ${formatDuration(Math.max(0, now() - parseInstant(generatedAt)))} ago. ` +
          `A newer one is in force.`,
      ),
  );
}
