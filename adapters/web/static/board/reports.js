// Shows the page of reports on past production: its controls, figures, charts and tables.

import { get } from "../api.js";
import { $, el, setChildren } from "../dom.js";
import { DAY, HOUR, SECOND, formatDuration } from "../duration.js";
import { now } from "../live.js";
import { showToast } from "./dialog.js";
import { download } from "./download.js";
import { capitalise, formatCount, formatNumber, formatPercent } from "./format.js";
import { createOrderSearch, orderLink } from "./order-search.js";
import { patchChildren } from "./patch.js";
import { columnChart, rankingChart } from "./report-charts.js";
import { state, watch } from "./state.js";
import { TIME_UNIT_MS, formatDateTime, formatDay, formatDeadline, parseInstant, toInputValue } from "./time.js";
import { button, notice, table, tableRow, tag } from "./widgets.js";

/** The spans to choose from, each with its first and its last day, counted back from today. */
const SPANS = [
  ["Today", 0, 0],
  ["Yesterday", 1, 1],
  ["7 days", 6, 0],
  ["30 days", 29, 0],
];
const REFRESH_MS = 30 * SECOND;
const MAX_REASONS = 7;
const MAX_TABLE_ROWS = 20;

const dayInputs = ["From", "To"].map((label) =>
  el("input", { type: "date", "aria-label": label, min: "2000-01-01", max: "2099-12-31", onchange: chooseTypedDays }),
);
const search = createOrderSearch();
const choices = el("span.report-choices");
const groupings = el("span.report-choices");
const statusArea = el("div.report-status");
const content = el("div.report-content");

/** The chosen one of the `SPANS`, or null for dates that were typed. */
let span = SPANS[2];
let grouping = "day";
/** The query that is being answered, and the one whose report is shown. */
let loadingQuery = null;
let shownQuery = null;

function daysAgo(count) {
  const today = Date.parse(toInputValue(now()).slice(0, 10));
  return new Date(today - count * DAY).toISOString().slice(0, 10);
}

function currentQuery() {
  const [from, to] = dayInputs.map((input) => input.value);
  return new URLSearchParams({ ...(from && { from }), ...(to && { to }), by: grouping }).toString();
}

function chooseTypedDays() {
  span = null;
  if (dayInputs.every((input) => input.checkValidity())) refresh();
}

function renderChoices() {
  function chip(label, isChosen, choose) {
    const onclick = () => {
      choose();
      refresh();
    };
    return el("button.chip", { "aria-pressed": String(isChosen), onclick }, label);
  }
  patchChildren(
    choices,
    SPANS.map((each) => chip(each[0], each === span, () => (span = each))),
  );
  patchChildren(
    groupings,
    ["day", "shift"].map((each) => chip(`By ${each}`, each === grouping, () => (grouping = each))),
  );
}

/** Fetch and show the chosen report. One request is under way at a time, and a later choice follows it. */
async function refresh() {
  if (state.page !== "reports" || !state.plan) return;
  for (const [index, count] of span?.slice(1).entries() ?? []) {
    // Setting the same value again would wipe a date that is half typed.
    if (dayInputs[index].value !== daysAgo(count)) dayInputs[index].value = daysAgo(count);
  }
  renderChoices();
  const query = currentQuery();
  content.classList.toggle("loading", query !== shownQuery);
  if (loadingQuery !== null) return;
  if (query !== shownQuery) setChildren(statusArea, el("progress", { "aria-label": "Reading the journal" }));
  loadingQuery = query;
  const answer = await get(`/api/reports?${query}`, { timeoutS: 130 }).catch((error) => ({ error }));
  loadingQuery = null;
  if (query !== currentQuery()) return refresh();
  if (answer.error) return setChildren(statusArea, notice("bad", capitalise(answer.error.message)));
  shownQuery = query;
  content.classList.remove("loading");
  render(answer);
}

function render(report) {
  const stops = report.ongoing_stops.map(({ machine, reason, since }) =>
    notice("warn", `${machine} is still down, since ${formatDateTime(parseInstant(since))}: ${reason}`),
  );
  setChildren(
    statusArea,
    report.notes.map((note) => notice("warn", capitalise(note))),
    !report.periods.length && el("p.card.nothing", {}, "There is nothing to show for these days."),
    stops.length > 3 ? notice("warn", `${stops.length} machines are still down`) : stops,
  );
  const { total } = report;
  const unitMs = TIME_UNIT_MS[report.time_unit];
  content.hidden = !report.periods.length;
  patchChildren(
    content,
    el("div.report-tiles", {}, tiles(total, unitMs)),
    el("div.report-charts", {}, charts(report, unitMs)),
    periodsPart(report, unitMs),
    machinesPart(total, unitMs),
    el("div.report-lists", {}, lateOrdersPart(report, unitMs), stopsPart(total, unitMs), productsPart(total)),
  );
}

const formatShare = (share) => (share === null ? "–" : formatPercent(share));
const formatAmount = (amount) => (amount ? formatNumber(amount) : "–");
const formatScrapShare = (share) => (share ? `${formatNumber(100 * share, 1)}%` : "–");
const formatOpenTime = (time, unitMs) => (time ? formatDuration(time * unitMs, { useDays: false }) : "–");

function tiles(total, unitMs) {
  const datedCount = total.on_time_orders + total.late_orders;
  const overdue = total.overdue_orders ? `; ${formatNumber(total.overdue_orders)} overdue at the end` : "";
  const missing = total.missing ? `; ${formatNumber(total.missing)} more missing` : "";
  const figures = [
    ["Finished pieces", formatNumber(total.finished_pieces), `${formatCount(total.finished_orders, "order")} finished`],
    [
      "On time",
      formatShare(total.on_time_share),
      `${formatNumber(total.on_time_orders)} of ${formatCount(datedCount, "order")}${overdue}`,
    ],
    [
      "Scrap",
      formatNumber(total.scrap),
      `${formatNumber(100 * total.scrap_share, 1)}% of the pieces at all steps${missing}`,
    ],
    ["Downtime", total.downtime ? formatOpenTime(total.downtime, unitMs) : "None", formatCount(total.stops, "stop")],
    [
      "In sequence",
      formatShare(total.sequence_adherence),
      `${formatNumber(total.starts_in_sequence)} of ${formatCount(total.starts, "start")} were next on the list`,
    ],
    [
      "Plan attained",
      formatShare(total.schedule_attainment),
      `${formatNumber(total.attained_steps)} of ${formatCount(total.planned_steps, "planned step")} were done`,
    ],
  ];
  return figures.map(([name, value, detail]) =>
    el("div.card", {}, el("span.muted", {}, name), el("b", {}, value), el("small.muted", {}, detail)),
  );
}

function periodName({ start, shift }) {
  return [formatDay(parseInstant(start)), shift?.replace("-", "–")].filter(Boolean).join(" ");
}

function periodLabel({ start, shift }) {
  const [weekday] = formatDay(parseInstant(start)).split(" ");
  return [formatDay(parseInstant(start), false), shift === null ? weekday : shift.split(/[- ]/)[0]];
}

function charts({ periods: rows, total }, unitMs) {
  const periods = rows.map((row) => ({ name: periodName(row), label: periodLabel(row) }));
  const series = (name, colour, read) => ({ name, colour, values: rows.map(read) });
  const format = (value) => formatNumber(value, value < 1 ? 2 : 1);
  const chart = (title, emptyText, allSeries, options) =>
    columnChart({ title, emptyText, periods, series: allSeries, format, ...options });
  const reasons = total.reasons.slice(0, MAX_REASONS).map(({ reason, downtime }) => ({
    name: reason,
    value: downtime,
    text: formatOpenTime(downtime, unitMs),
  }));
  return [
    chart("Finished pieces", "Nothing was finished.", [series("pieces", "blue", (row) => row.finished_pieces)]),
    chart("Finished orders", "No order was finished.", [
      series("on time", "green", (row) => row.on_time_orders),
      series("late", "red", (row) => row.late_orders),
      series("with no due date", "grey", (row) => row.finished_orders - row.on_time_orders - row.late_orders),
    ]),
    chart("Scrap, in pieces", "No scrap was reported.", [
      series("scrap", "amber", (row) => row.scrap),
      series("missing from a count", "grey", (row) => row.missing),
    ]),
    chart("Downtime, in hours", "No machine was down.", [
      series("hours", "red", (row) => (row.downtime * unitMs) / HOUR),
    ]),
    rankingChart({ title: "Downtime by reason", rows: reasons, colour: "red", emptyText: "No machine was down." }),
    chart(
      "Plan followed",
      "No work was planned or started.",
      [
        series("in sequence", "blue", (row) => row.sequence_adherence),
        series("attained", "green", (row) => row.schedule_attainment),
      ],
      { shares: true, format: formatPercent },
    ),
  ];
}

/** Return a card with a table, or false without rows. The first `textColumns` are text, and the others numbers. */
function part(title, textColumns, titles, rows, count = rows.length) {
  const rest = count > rows.length && el("p.muted", {}, `The export has ${formatNumber(count - rows.length)} more.`);
  const lines = rows.map((cells) => tableRow(cells));
  const name = `section.card.report-part.text-${textColumns}`;
  return rows.length > 0 && el(name, { "aria-label": title }, el("h3", {}, title), table(titles, lines), rest);
}

function periodsPart({ periods, by }, unitMs) {
  const rows = periods.map((period) => [
    [el("time", {}, periodName(period)), !period.complete && [" ", tag("info", "so far")]],
    formatAmount(period.finished_pieces),
    formatAmount(period.finished_orders),
    formatShare(period.on_time_share),
    formatAmount(period.overdue_orders),
    formatAmount(period.scrap),
    formatOpenTime(period.downtime, unitMs),
    formatShare(period.sequence_adherence),
    formatShare(period.schedule_attainment),
  ]);
  const titles = ["Pieces", "Orders", "On time", "Overdue at end", "Scrap", "Downtime", "In sequence", "Plan attained"];
  return part(`Each ${by}`, 1, [capitalise(by), ...titles], rows.reverse());
}

function machinesPart({ machines }, unitMs) {
  const rows = machines.map((row) => [
    row.machine ?? el("span.muted", {}, "Entered by a planner"),
    row.stage,
    formatAmount(row.good),
    formatAmount(row.scrap),
    formatScrapShare(row.scrap_share),
    formatOpenTime(row.downtime, unitMs),
    formatAmount(row.stops),
    row.availability === null ? "–" : `${formatNumber(100 * row.availability, 1)}%`,
    formatShare(row.sequence_adherence),
  ]);
  const titles = ["Good pieces", "Scrap", "Scrap rate", "Downtime", "Stops", "Available", "In sequence"];
  return part("Machines", 2, ["Machine", "Stage", ...titles], rows);
}

function lateOrdersPart({ orders, total }, unitMs) {
  const rows = orders
    .filter(({ tardiness }) => tardiness > 0)
    .slice(0, MAX_TABLE_ROWS)
    .map((order) => [
      [orderLink(order.order_id), el("small.block.muted", {}, order.customer)],
      el("time", {}, formatDeadline(parseInstant(order.due))),
      formatDuration(order.tardiness * unitMs),
    ]);
  return part("Finished late", 2, ["Order", "Due", "Late by"], rows, total.late_orders);
}

function stopsPart({ machine_reasons: stops }, unitMs) {
  const rows = stops
    .slice(0, MAX_TABLE_ROWS)
    .map((row) => [row.machine, row.reason, formatNumber(row.stops), formatOpenTime(row.downtime, unitMs)]);
  return part("Stops", 2, ["Machine", "Reason", "Stops", "Downtime"], rows, stops.length);
}

function productsPart({ products }) {
  const rows = products
    .slice(0, MAX_TABLE_ROWS)
    .map((row) => [row.product, ...[row.finished_pieces, row.finished_orders, row.scrap].map(formatAmount)]);
  return part("Products", 1, ["Product", "Pieces", "Orders", "Scrap"], rows, products.length);
}

function exportButton(label, suffix) {
  const save = () => download(`/api/reports.${suffix}?${currentQuery()}`);
  return button(label, () => save().catch(({ message }) => showToast(`Not exported: ${message}`, true)));
}

setChildren(
  $("#reports"),
  el(
    "div.toolbar",
    {},
    el("h2", {}, "Reports"),
    choices,
    el("span.report-choices", {}, dayInputs[0], "to", dayInputs[1]),
    groupings,
    search.box,
    el("span.report-choices.exports", {}, exportButton("Export xlsx", "xlsx"), exportButton("Export CSV", "csv")),
  ),
  el("div.report-sheet", {}, search.results, statusArea, content),
);
watch(["page"], refresh);
// The first plan brings the shop's time zone, without which today is not known.
watch(["plan"], () => shownQuery === null && !statusArea.firstChild && refresh());
setInterval(refresh, REFRESH_MS);
