// The master schedule: load against capacity for each stage, and quantities for each product, week by week.

import { $, el } from "../dom.js";
import { fetcher } from "./feed.js";
import { state, watch } from "./state.js";
import { HOUR, UNITS, day, instantOf, moment } from "./time.js";
import { button, count, download, number, percent, refill, row, sentence, table, tag, toast } from "./widgets.js";

const SPANS = [["6", "6 weeks"], ["13", "13 weeks"], ["26", "26 weeks"], ["", "All"]];
let [query, schedule, error, refresh] = ["", null, null, null];

function choose(weeks) {
  const own = (query = weeks && `?weeks=${weeks}`);
  const take = (...found) => own === query && (([schedule, error] = found), show());
  refresh = fetcher(`/api/master${query}`, 5000, (answer) => take(answer, null), ({ message }) => take(schedule, message));
  attend();
}

function attend() {
  if (state.page !== "master" || !state.plan) return;
  show();
  refresh();
}

function show() {
  const spans = SPANS.map(([weeks, label]) =>
    el("button.chip", { "aria-pressed": String(query === (weeks && `?weeks=${weeks}`)), onclick: () => choose(weeks) }, label),
  );
  const save = (suffix) => () => download(`/api/master.${suffix}${query}`).catch(({ message }) => toast(`Not exported: ${message}`, true));
  refill(
    $("#master-tools"),
    el("h2", {}, "Master schedule"),
    el("span.muted.grow", {}, schedule && `The plan as of ${moment(instantOf(schedule.generated_at))}`),
    el("span.line", {}, spans), button("Export xlsx", save("xlsx")), button("Export CSV", save("csv")),
  );
  const fault = error && el("div.notice.bad", {}, el("p", {}, sentence(error)));
  const nothing = schedule ? !schedule.products.length && "No open orders." : !error && "Loading…";
  refill($("#master-notes"), fault, nothing && el("p.card.nothing", {}, nothing));
  $("#master-sheet").hidden = !schedule?.products.length;
  if (!schedule) return;
  $("#master-sheet").style.setProperty("--weeks", schedule.weeks.length);
  refill($("#master-sheet"), loads(schedule), quantities(schedule), leftOut(schedule));
}

function weekTitle({ week, start, end }) {
  const [first, last] = [day(instantOf(start), false), day(instantOf(end) - 1, false)];
  return [el("b", {}, week === "later" ? "Later" : `Week ${Number(week.slice(-2))}`), el("small.block", {}, `${first} – ${last}`)];
}

const part = (kind, title, note, ...content) => el(`section.part.${kind}`, {}, el("h3", {}, title), el("p.muted", {}, note), content);

/** A plan never loads a machine beyond its hours, so overload shows in the work that is due. */
function loads({ weeks, time_unit: unit }) {
  const hours = (time) => number((time * UNITS[unit]) / HOUR, time * UNITS[unit] < 10 * HOUR ? 1 : 0);
  const rows = weeks[0].stages.map(({ stage }, index) => {
    let spare = 0;
    const cells = weeks.map(({ stages }) => {
      const { work, changeover, load, capacity, utilisation, due_work: due } = stages[index];
      spare += capacity - due;
      const kind = spare < 0 ? "over" : due > capacity && load > 0 ? "tight" : "";
      const bar = [["work", work], ["changeover", changeover]].map(([name, time]) => {
        const piece = el(`i.cause.${name}`);
        piece.style.width = `${capacity ? (100 * time) / capacity : 0}%`;
        return piece;
      });
      return el(
        `td.load.${kind}.${load || due || kind ? "" : "idle"}`, {},
        el("p.line", {}, el("b", {}, utilisation === null ? "Closed" : percent(utilisation)), capacity > 0 && el("small", {}, `${hours(load)} of ${hours(capacity)} h`)),
        el("div.gauge", {}, bar),
        el("p.line", {}, el("small.grow", {}, due > 0 ? `${hours(due)} h due` : "\u00a0"), spare < 0 && el("small.short", {}, `${hours(-spare)} h short`)),
      );
    });
    return el("tr", {}, el("th", { scope: "row" }, stage), cells);
  });
  const keys = [["work", "Work"], ["changeover", "Changeovers"], ["tight", "More due than the week holds: make it ahead"], ["over", "Overload: too few hours for all that is due by then"]];
  return part(
    "weeks.loads", "Load against capacity", keys.map(([kind, text]) => el("span.key", {}, el(`i.swatch.cause.${kind}`), text)),
    table(["Stage", ...weeks.map(weekTitle)], rows),
  );
}

function quantities({ weeks, products }) {
  const rows = products.map(({ product, ordered, overdue, unplanned, shortfall, undated }, index) => {
    let ahead = -overdue;
    const cells = weeks.map((week) => {
      const { finishing, due } = week.products[index];
      ahead += finishing - due;
      const behind = ahead < -1e-6;
      return el(
        `td.${behind ? "over" : ""}`, {},
        el("p.line", {}, el("b", {}, finishing ? number(finishing) : el("span.muted", {}, "–")), due > 0 && el("small", {}, `${number(due)} due`)),
        behind && el("small.short", {}, `${number(-ahead)} behind`),
      );
    });
    const notes = { ordered, overdue, "not planned": unplanned, "lost as scrap": shortfall, "with no date": undated };
    const totals = Object.entries(notes).flatMap(([word, amount]) => (amount ? `${number(amount)} ${word}` : []));
    return el("tr", {}, el("th", { scope: "row" }, product, el("small.block", {}, totals.join(", "))), cells);
  });
  return part("weeks.quantities", "Quantity to be finished", "Behind is what is due by the week's end, less what is finished by then.", table(["Product", ...weeks.map(weekTitle)], rows));
}

function leftOut({ unplanned }) {
  const rows = unplanned.map((each) =>
    row([el("b", {}, each.order_id), `${number(each.quantity)} × ${each.product}`, tag(each.status === "held" ? "warn" : "bad", each.status), sentence(each.reason)]),
  );
  return rows.length > 0 && part("", `${count(rows.length, "order")} left out`, "They put no load on any stage.", table(["Order", "Product", "", "Why"], rows));
}

choose(SPANS[0][0]);
watch(["plan", "page"], attend);
