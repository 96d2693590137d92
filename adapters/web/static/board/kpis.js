// Shows the key figures above the chart. Those that count orders lead to these orders in the table.

import { $, el } from "../dom.js";
import { formatDuration } from "../duration.js";
import { formatCount, formatNumber, formatPercent } from "./format.js";
import { isLate, isOnTime, mayTurnLate } from "./order-status.js";
import { showOrderTable } from "./order-table.js";
import { patchChildren } from "./patch.js";
import { isReportBehind } from "./risk.js";
import { isOpen, state, watch } from "./state.js";
import { formatDateTime } from "./time.js";
import "./today.js";

/** Return the tile for one figure. `name` identifies it, and `onclick` makes it a link. `kind` is a CSS class. */
function tile({ name, title = name, value, unit, note, noteKind = "", kind = "", onclick }) {
  return el(
    `div.card.figure.${kind}`,
    { "data-figure": name },
    el("h2", {}, onclick ? el("button", { onclick }, title) : title),
    el("p", {}, el("b", {}, value), el("span.muted", {}, unit)),
    el(`p.baseline.${noteKind}`, { title: note || null }, note || "\u00a0"),
  );
}

function onTimeTile({ orders, figures }) {
  const open = orders.filter(isOpen);
  const waiting = open.filter((order) => order.end === null && !isLate(order)).length;
  const gain = state.firstCome?.orders === figures.orders && state.firstCome.late_orders - figures.late_orders;
  const comparison = gain && `${Math.abs(gain)} ${gain > 0 ? "more" : "fewer"} than in arrival order`;
  return tile({
    name: "On time",
    value: formatNumber(open.filter(isOnTime).length),
    unit: `of ${formatCount(open.length, "open order")}`,
    note: waiting ? `${formatNumber(waiting)} on hold or not planned` : comparison,
    noteKind: !waiting && gain > 0 ? "ahead" : "",
    onclick: () => showOrderTable("On time"),
  });
}

function lateTile({ orders }) {
  const delays = orders.filter(isLate).map(({ late }) => late);
  const worst = delays.reduce((one, other) => Math.max(one, other), 0);
  return tile({
    name: "Late orders",
    title: "Late",
    value: formatNumber(delays.length),
    unit: delays.length === 1 ? "order" : "orders",
    note: worst && `By ${delays.length > 1 ? "up to " : ""}${formatDuration(worst)}`,
    kind: delays.length ? "alert" : "",
    onclick: () => showOrderTable("Late"),
  });
}

function riskTile({ orders, figures }) {
  if (state.riskThreshold === null || !figures.orders) return null;
  const count = orders.filter(mayTurnLate).length;
  const isCurrent = state.risk && !isReportBehind();
  return tile({
    name: "At risk",
    value: state.risk ? formatNumber(count) : "–",
    unit: state.risk && (count === 1 ? "order" : "orders"),
    note: isCurrent ? "May still turn late" : "Being worked out…",
    kind: count ? "caution" : "",
    onclick: () => showOrderTable("At risk"),
  });
}

function outputTile() {
  const { today } = state;
  return tile({
    name: "Finished today",
    value: today ? formatNumber(today.orders) : "–",
    unit: today && (today.orders === 1 ? "order" : "orders"),
    note: today && formatCount(today.pieces, "good piece"),
    onclick: () => (location.hash = "reports"),
  });
}

function machinesTile({ machines, figures: { bottleneck } }) {
  const working = machines.filter(({ operations }) => operations.some(({ atWork }) => atWork)).length;
  const down = machines.filter(({ outage }) => outage).length;
  return tile({
    name: "Machines at work",
    value: working,
    unit: `of ${machines.length}${down ? `, ${down} down` : ""}`,
    note: bottleneck && `Busiest: ${bottleneck.stage}, ${formatPercent(bottleneck.load)} booked`,
    onclick: () => showOrderTable("Running"),
  });
}

function workAheadTile({ figures }) {
  return tile({
    name: "Makespan",
    title: "All work done in",
    value: figures.orders ? formatDuration(figures.makespan) : "–",
    note: figures.orders && `By ${formatDateTime(figures.end)}`,
  });
}

function renderFigures() {
  if (!state.plan) return;
  const tiles = [onTimeTile, lateTile, riskTile, outputTile, machinesTile, workAheadTile];
  patchChildren(
    $("#figures"),
    tiles.map((build) => build(state.plan)),
  );
}

watch(["plan", "firstCome", "risk", "riskThreshold", "today"], renderFigures);
