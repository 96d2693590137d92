// Shows the plan's key figures above the chart, each compared with a first come, first served plan.

import { $, el } from "../dom.js";
import { MINUTE, formatDuration } from "../duration.js";
import { formatCount, formatPercent } from "./format.js";
import { patchChildren } from "./patch.js";
import { isAtRisk, isReportBehind } from "./risk.js";
import { state, watch } from "./state.js";
import { formatDateTime } from "./time.js";

/**
 * Return the tile for one figure. `baseline` is the figure of the first come plan, or null if there is none.
 * `gain` is above 0 where the plan is better than that, and below 0 where it is worse.
 */
function tile({ title, value, note, baseline, gain = 0, kind = "" }) {
  let verdict = "";
  if (gain > 0) verdict = "ahead";
  else if (gain < 0) verdict = "behind";
  const arrow = verdict && (gain > 0 ? "▲ " : "▼ ");
  return el(
    `div.card.figure.${kind}`,
    { "data-figure": title },
    el("h2", {}, title),
    el("p", {}, el("b", {}, value), el("span.muted", {}, note)),
    el(`p.baseline.${verdict}`, {}, baseline == null ? "\u00a0" : [arrow, `First come: ${baseline}`]),
  );
}

function riskTile() {
  if (state.riskThreshold === null || !state.plan.figures.orders) return null;
  const { risk, plan } = state;
  const risky = plan.orders.filter(isAtRisk);
  const late = risky.filter((order) => order.late > 0).length;
  let basis = "Simulating…";
  if (risk) basis = isReportBehind() ? `Older: plan ${risk.plan_id}` : `From ${formatCount(risk.runs, "run")}`;
  return el(
    `div.card.figure.risks.${risky.length ? "caution" : ""}`,
    { "data-figure": "At risk" },
    el("h2", {}, "At risk"),
    el("p", {}, el("b", {}, risk ? risky.length : "–"), el("span.muted", {}, late > 0 && `incl. ${late} late`)),
    el(`p.baseline.${risk && isReportBehind() ? "behind" : ""}`, {}, basis),
  );
}

const formatLateness = ({ tardiness }) => (tardiness ? formatDuration(tardiness) : "none");
const formatBottleneck = ({ bottleneck }) =>
  bottleneck ? `${bottleneck.stage}, ${formatPercent(bottleneck.load)}` : "none";

function renderFigures() {
  if (!state.plan) return;
  const { figures } = state.plan;
  const hasOrders = figures.orders > 0;
  const firstCome = hasOrders && state.firstCome?.orders ? state.firstCome : null;
  const minutesSaved = (key) => firstCome && Math.round((firstCome[key] - figures[key]) / MINUTE);
  patchChildren(
    $("#figures"),
    tile({
      title: "Makespan",
      value: hasOrders ? formatDuration(figures.makespan) : "–",
      note: hasOrders && `to ${formatDateTime(figures.end)}`,
      baseline: firstCome && formatDuration(firstCome.makespan),
      gain: minutesSaved("makespan"),
    }),
    tile({
      title: "Late orders",
      value: figures.late_orders,
      note: `of ${figures.orders}`,
      baseline: firstCome?.late_orders,
      gain: firstCome && firstCome.late_orders - figures.late_orders,
      kind: figures.late_orders ? "alert" : "",
    }),
    riskTile(),
    tile({
      title: "Total lateness",
      value: formatLateness(figures),
      baseline: firstCome && formatLateness(firstCome),
      gain: minutesSaved("tardiness"),
    }),
    tile({
      title: "Utilisation",
      value: hasOrders ? formatPercent(figures.utilisation) : "–",
      note: figures.changeover_time > 0 && `${formatDuration(figures.changeover_time)} of changeovers`,
      baseline: firstCome && formatPercent(firstCome.utilisation),
      gain: firstCome && Math.round(figures.utilisation * 100) - Math.round(firstCome.utilisation * 100),
    }),
    tile({
      title: "Bottleneck",
      value: figures.bottleneck?.stage ?? "–",
      note: figures.bottleneck && `${formatPercent(figures.bottleneck.load)} busy`,
      baseline: firstCome && formatBottleneck(firstCome),
    }),
  );
}

watch(["plan", "firstCome", "risk", "riskThreshold"], renderFigures);
