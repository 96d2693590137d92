// Shows the master schedule page: week by week, each stage's load against its capacity and each product's quantity.

import { $, el } from "../dom.js";
import { HOUR } from "../duration.js";
import { showToast } from "./dialog.js";
import { download } from "./download.js";
import { capitalise, formatCount, formatNumber, formatPercent } from "./format.js";
import { patchChildren } from "./patch.js";
import { state, watch } from "./state.js";
import { createRefresher } from "./sync.js";
import { TIME_UNIT_MS, formatDateTime, formatDay, parseInstant } from "./time.js";
import { button, notice, table, tableRow, tag } from "./widgets.js";

const SPAN_CHOICES = [
  ["6", "6 weeks"],
  ["13", "13 weeks"],
  ["26", "26 weeks"],
  ["", "All"],
];
let query = "";
let schedule = null;
let error = null;
let refresh = null;

/** Show this many weeks. An empty string shows the whole plan. */
function chooseSpan(weeks) {
  const chosenQuery = weeks && `?weeks=${weeks}`;
  query = chosenQuery;

  function onResult(newSchedule, newError) {
    if (query !== chosenQuery) return; // The user has chosen another span meanwhile.
    schedule = newSchedule;
    error = newError;
    render();
  }

  refresh = createRefresher(
    `/api/master${query}`,
    5000,
    (answer) => onResult(answer, null),
    ({ message }) => onResult(schedule, message),
  );
  refreshIfVisible();
}

function refreshIfVisible() {
  if (state.page !== "master" || !state.plan) return;
  render();
  refresh();
}

function render() {
  const spans = SPAN_CHOICES.map(([weeks, label]) =>
    el(
      "button.chip",
      { "aria-pressed": String(query === (weeks && `?weeks=${weeks}`)), onclick: () => chooseSpan(weeks) },
      label,
    ),
  );
  const exporter = (suffix) => () =>
    download(`/api/master.${suffix}${query}`).catch(({ message }) => showToast(`Not exported: ${message}`, true));
  patchChildren(
    $("#master-tools"),
    el("h2", {}, "Master schedule"),
    el("span.muted.grow", {}, schedule && `The plan as of ${formatDateTime(parseInstant(schedule.generated_at))}`),
    el("span.line", {}, spans),
    button("Export xlsx", exporter("xlsx")),
    button("Export CSV", exporter("csv")),
  );
  const errorNotice = error && notice("bad", capitalise(error));
  const emptyText = schedule ? !schedule.products.length && "No open orders." : !error && "Loading…";
  patchChildren($("#master-notes"), errorNotice, emptyText && el("p.card.nothing", {}, emptyText));
  $("#master-sheet").hidden = !schedule?.products.length;
  if (!schedule) return;
  $("#master-sheet").style.setProperty("--weeks", schedule.weeks.length);
  patchChildren($("#master-sheet"), loadSection(schedule), quantitySection(schedule), unplannedSection(schedule));
}

function weekTitle({ week, start, end }) {
  const first = formatDay(parseInstant(start), false);
  const last = formatDay(parseInstant(end) - 1, false);
  return [
    el("b", {}, week === "later" ? "Later" : `Week ${Number(week.slice(-2))}`),
    el("small.block", {}, `${first} – ${last}`),
  ];
}

const section = (kind, title, note, ...content) =>
  el(`section.part.${kind}`, {}, el("h3", {}, title), el("p.muted", {}, note), content);

/**
 * Return the table of load against capacity.
 * A plan never loads a machine beyond its hours, so overload is judged by the work that is due.
 */
function loadSection({ weeks, time_unit: unit }) {
  const formatHours = (time) =>
    formatNumber((time * TIME_UNIT_MS[unit]) / HOUR, time * TIME_UNIT_MS[unit] < 10 * HOUR ? 1 : 0);
  const rows = weeks[0].stages.map(({ stage }, index) => {
    let spareCapacity = 0;
    const cells = weeks.map(({ stages }) => {
      const { work, changeover, load, capacity, utilisation, due_work: due } = stages[index];
      spareCapacity += capacity - due;
      let kind = "";
      if (spareCapacity < 0) kind = "over";
      else if (due > capacity && load > 0) kind = "tight";
      const bar = [
        ["work", work],
        ["changeover", changeover],
      ].map(([name, time]) => {
        const piece = el(`i.cause.${name}`);
        piece.style.width = `${capacity ? (100 * time) / capacity : 0}%`;
        return piece;
      });
      return el(
        `td.load.${kind}.${load || due || kind ? "" : "idle"}`,
        {},
        el(
          "p.line",
          {},
          el("b", {}, utilisation === null ? "Closed" : formatPercent(utilisation)),
          capacity > 0 && el("small", {}, `${formatHours(load)} of ${formatHours(capacity)} h`),
        ),
        el("div.gauge", {}, bar),
        el(
          "p.line",
          {},
          el("small.grow", {}, due > 0 ? `${formatHours(due)} h due` : "\u00a0"),
          spareCapacity < 0 && el("small.short", {}, `${formatHours(-spareCapacity)} h short`),
        ),
      );
    });
    return el("tr", {}, el("th", { scope: "row" }, stage), cells);
  });
  const legend = [
    ["work", "Work"],
    ["changeover", "Changeovers"],
    ["tight", "More due than the week holds: make it ahead"],
    ["over", "Overload: too few hours for all that is due by then"],
  ];
  return section(
    "weeks.loads",
    "Load against capacity",
    legend.map(([kind, text]) => el("span.key", {}, el(`i.swatch.cause.${kind}`), text)),
    table(["Stage", ...weeks.map(weekTitle)], rows),
  );
}

/** Return the table of each product's quantity that is finished and due in each week. */
function quantitySection({ weeks, products }) {
  const rows = products.map(({ product, ordered, overdue, unplanned, shortfall, undated }, index) => {
    let surplus = -overdue;
    const cells = weeks.map((week) => {
      const { finishing, due } = week.products[index];
      surplus += finishing - due;
      const isBehindDue = surplus < -1e-6;
      return el(
        `td.${isBehindDue ? "over" : ""}`,
        {},
        el(
          "p.line",
          {},
          el("b", {}, finishing ? formatNumber(finishing) : el("span.muted", {}, "–")),
          due > 0 && el("small", {}, `${formatNumber(due)} due`),
        ),
        isBehindDue && el("small.short", {}, `${formatNumber(-surplus)} behind`),
      );
    });
    const notes = { ordered, overdue, "not planned": unplanned, "lost as scrap": shortfall, "with no date": undated };
    const totals = Object.entries(notes).flatMap(([word, amount]) => (amount ? `${formatNumber(amount)} ${word}` : []));
    return el("tr", {}, el("th", { scope: "row" }, product, el("small.block", {}, totals.join(", "))), cells);
  });
  return section(
    "weeks.quantities",
    "Quantity to be finished",
    "Behind is what is due by the week's end, less what is finished by then.",
    table(["Product", ...weeks.map(weekTitle)], rows),
  );
}

/** Return the table of orders that are not in the plan, or false if there are none. */
function unplannedSection({ unplanned }) {
  const rows = unplanned.map((each) =>
    tableRow([
      el("b.id", {}, each.order_id),
      `${formatNumber(each.quantity)} × ${each.product}`,
      tag(each.status === "held" ? "warn" : "bad", each.status),
      capitalise(each.reason),
    ]),
  );
  return (
    rows.length > 0 &&
    section(
      "",
      `${formatCount(rows.length, "order")} left out`,
      "They put no load on any stage.",
      table(["Order", "Product", "", "Why"], rows),
    )
  );
}

chooseSpan(SPAN_CHOICES[0][0]);
watch(["plan", "page"], refreshIfVisible);
