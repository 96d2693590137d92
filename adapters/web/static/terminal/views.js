// Builds the terminal's elements: the current job, the rows of the next ones, the change notice and the printed sheet.

import { el } from "../dom.js";
import { MINUTE } from "../duration.js";
import { describeCause, t } from "../i18n.js";
import {
  describeCounts,
  formatDateIfOther,
  formatDateTime,
  formatDeadline,
  formatLocalDuration,
  formatNumber,
  formatTime,
  formatTimeOfDay,
  formatTimesIn,
} from "./format.js";
import { jobPausedByStart, runningJobs } from "./jobs.js";
import { operationKey } from "./machine.js";
import { fittedOrderId, withWholeWords } from "./text-fit.js";

const STATUS_KINDS = {
  running: "info",
  changing: "info",
  elsewhere: "info",
  paused: "warn",
  waiting: "warn",
  ready: "good",
  done: "",
};
const MOVE_SYMBOLS = { new: "+", up: "▲", down: "▼", to: "→", gone: "×" };
const MAX_SHOWN_MOVES = 3;

/** Return an item's status: "changing" during its changeover, "elsewhere" if only others run it, or else its own. */
export function statusOf(item, list) {
  const [orderId, step] = list.changing ?? [];
  if (orderId === item.order_id && step === item.step) return "changing";
  return item.others.length && !item.running_here ? "elsewhere" : item.status;
}

const statusTag = (item, list) =>
  el(
    `span.tag.${STATUS_KINDS[statusOf(item, list)]}`,
    {},
    t(`status.${statusOf(item, list)}`, { machines: item.others.join(", ") }),
  );
const changeoverLength = (item, list) => formatLocalDuration(item.changeover.time * list.unit_minutes * MINUTE);
const describeFamilies = ({ from, to }) => (from ? `${from} → ${to}` : to);
const moveText = (move) => `${MOVE_SYMBOLS[move.kind]} ${t(`change.${move.kind}`, move)}`;
const flagTags = (item) => ["rush", "late", "held"].map((flag) => item[flag] && el("span.tag.bad", {}, t(flag)));
const factLine = (kind, key, values) => el(`p.fact.${kind}`, {}, withWholeWords(t(key, values)));
const describeNextStation = (item) => [item.next_stage, item.next_machine].filter(Boolean).join(" · ");
const labelled = (label, text) => text && el("span", {}, el("small", {}, t(label)), " ", withWholeWords(text));

function nextStationLine(item) {
  if (item.is_last_step) return el("p.station", {}, t("next_station.last"));
  return item.next_stage && el("p.station", {}, labelled("next_station", describeNextStation(item)));
}

function customerLine({ customer, reference }) {
  const parts = [labelled("customer", customer), labelled("reference", reference)];
  return (customer || reference) && el("p.customer", {}, parts);
}

function materialLine(item) {
  const stage = item.from_stage;
  if (item.status !== "waiting") {
    return el("p.fact.here", {}, "✓ ", t(stage ? "material.from" : "material.here", { stage }));
  }
  const what = t(stage ? "material.waiting" : "material.release", { stage });
  return el(
    "p.fact.awaited",
    {},
    item.arrives ? t("material.expected", { what, time: formatTime(item.arrives) }) : what,
  );
}

function changeoverLine(item, list) {
  const key = statusOf(item, list) === "changing" ? "changeover.left" : "changeover.first";
  return el(
    "p.fact.changeover",
    {},
    t(key, { families: describeFamilies(item.changeover), length: changeoverLength(item, list) }),
  );
}

/** Return the lines about a job that is in hand: whether it is shared, lacks material, or has nothing left to make. */
function runningLines(item) {
  if (item.quantity === 0) return factLine("awaited", "job.nothing_left");
  const shared = { machines: item.others.join(", "), count: formatNumber(item.share ?? 0) };
  const supply = { stage: item.from_stage, count: formatNumber(item.arrived ?? 0) };
  return [
    item.others.length > 0 && factLine("shared", item.share ? "job.share" : "job.shared", shared),
    item.arrived !== null &&
      item.arrived < item.quantity &&
      factLine("awaited", item.arrived ? "material.part" : "material.more", supply),
  ];
}

/** Return the lines about a job that could be started: its material, and what a start would bring about. */
function startLines(item, list) {
  const displaced = jobPausedByStart(list, item);
  const hasBegun = item.status === "paused" || item.others.length > 0;
  return [
    item.off_route && factLine("awaited", "job.off_route", { stage: item.stage }),
    item.wrong_machine && factLine("awaited", "job.wrong_machine"),
    !hasBegun && !item.off_route && materialLine(item),
    displaced && factLine("awaited", "job.displaces", { order: displaced.order_id }),
  ];
}

function progressBar(item) {
  const processed = item.done + item.scrap;
  return el(
    "div.progress",
    {},
    el("progress", { value: processed, max: processed + item.quantity }),
    el("b", {}, describeCounts(item)),
  );
}

/** Return the large display of the current or selected item. */
export function jobDetails(item, list) {
  const figure = (label, value, note) =>
    el("div", {}, el("dt", {}, t(label), note && ` · ${note}`), el("dd", {}, value));
  const timeFigure = (name) => item[name] && figure(name, formatTimeOfDay(item[name]), formatDateIfOther(item[name]));
  const hasCounts = item.done > 0 || item.scrap > 0;
  const places = { count: runningJobs(list).length, total: list.concurrent };
  const whole = item.done > 0 && item.quantity > 0 && formatNumber(item.done + item.quantity);
  const quantity = [formatNumber(item.quantity), whole && el("small", {}, ` ${t("left.of", { count: whole })}`)];
  return [
    el(
      "div.tags",
      {},
      el("h2", {}, t(operationKey(item) === operationKey(list.items[0] ?? {}) ? "now" : "selected")),
      statusTag(item, list),
      flagTags(item),
      list.concurrent > 1 && el("span.tag", {}, t("job.places", places)),
      item.pinned && el("span.tag", {}, t("pinned")),
      item.planned_on &&
        item.planned_on !== list.machine &&
        !item.others.includes(item.planned_on) &&
        el("span.tag.warn", {}, t("planned_on", { machine: item.planned_on })),
      item.due && el("span.due", {}, t("due", { time: formatDeadline(item.due) })),
    ),
    fittedOrderId("p", item.order_id),
    el("p.product", {}, el("b", {}, withWholeWords(item.product)), " ", item.description),
    el(
      "dl",
      {},
      figure(hasCounts || !item.quantity ? "left" : "quantity", quantity),
      timeFigure("start"),
      // The end of work with nothing left to make is only an assumption.
      item.quantity > 0 && timeFigure("end"),
    ),
    item.changeover && changeoverLine(item, list),
    (item.running_here || item.status === "paused" || hasCounts) && progressBar(item),
    item.running_here ? runningLines(item) : item.status !== "done" && startLines(item, list),
    nextStationLine(item),
    customerLine(item),
    item.note && el("p.order-note", {}, labelled("note", item.note)),
  ];
}

function summariseJob(item) {
  if (item.status === "done") return `${item.product} · ${describeCounts(item)}`;
  return item.quantity ? `${formatNumber(item.quantity)} × ${item.product}` : `${item.product} · ${t("job.extra")}`;
}

/** Return the button for one item beside the current one. `move` says how it has just moved, if it has. */
export function jobRow(item, list, move, onclick) {
  const about = [item.customer, item.description].filter(Boolean).join(" · ");
  return el(
    `button.row.${move ? "moved" : ""}`,
    { onclick },
    fittedOrderId("b", item.order_id),
    item.start && el("b.when", {}, formatTime(item.start)),
    el("span.what", {}, summariseJob(item)),
    el(
      "span.tags",
      {},
      move && el("span.tag.move", {}, moveText(move)),
      flagTags(item),
      item.note && el("span.tag.warn", {}, t("note")),
      item.changeover && el("span.tag.info", {}, t("changeover.short", { length: changeoverLength(item, list) })),
      statusTag(item, list),
    ),
    about && el("span.about", {}, about),
  );
}

/** Return the daemon's error or note for a tap, without the names of the fields that it is about. */
export function answerLine(tap, tapName) {
  const text = tap.error
    ? tap.error.replace(/^undoes: '[^']*' (cannot be taken back: )?/, "")
    : tap.note.replace(/(^|; )[a-z_]+: /g, "$1");
  const title = t(tap.error ? "tap.refused" : "tap.noted", { tap: tapName });
  return el("p", {}, el("b", {}, withWholeWords(title)), " — ", withWholeWords(formatTimesIn(text)));
}

/** Return the notice of what moved and why. `onclick` confirms it. */
export function changeNotice({ moves, causes, at }, onclick) {
  // What has left the list has no row that could show it, so it comes first.
  const hasLeftList = (move) => Number(move.kind === "to" || move.kind === "gone");
  const shown = [...moves]
    .sort((a, b) => hasLeftList(b) - hasLeftList(a))
    .slice(0, MAX_SHOWN_MOVES)
    .map((move) => el("li", {}, el("b.whole", {}, move.order_id), " ", withWholeWords(moveText(move))));
  const more =
    moves.length > MAX_SHOWN_MOVES && el("li", {}, t("next.more", { count: moves.length - MAX_SHOWN_MOVES }));
  const title = el("h2", {}, t("change.title", { time: formatTime(at) }));
  const why = formatTimesIn(causes.map(describeCause).join("; "));
  return [
    el("div", {}, title, el("p", {}, withWholeWords(why)), el("ul", {}, shown, more)),
    el("button", { onclick }, t("ok")),
  ];
}

/** Return the rows that one item has on the printed sheet. What is long or optional goes into the second. */
function printedRows(item, index, list) {
  const changeover = item.changeover && `${describeFamilies(item.changeover)}, ${changeoverLength(item, list)}`;
  const cells = [
    fittedOrderId("b", item.order_id),
    withWholeWords(item.product),
    formatNumber(item.quantity),
    item.start && formatDateTime(item.start),
    item.end && formatTime(item.end, item.start),
    statusTag(item, list).textContent,
    item.is_last_step ? t("next_station.none") : withWholeWords(describeNextStation(item)),
    item.done ? formatNumber(item.done) : "",
    item.scrap ? formatNumber(item.scrap) : "",
  ].map((cell) => el("td", {}, cell));
  const remarks = [
    item.description && el("span", {}, item.description),
    ...["customer", "reference", "note"].map((field) => labelled(field, item[field])),
    labelled("changeover", changeover),
  ].filter(Boolean);
  return el(
    "tbody",
    {},
    el("tr", {}, el("td", { rowspan: remarks.length ? 2 : 1 }, index + 1), cells),
    remarks.length > 0 && el("tr.remarks", {}, el("td", { colspan: cells.length }, remarks)),
  );
}

/** Return the list as a table for printing, with room to write the counts. */
export function printSheet(list) {
  const columns = ["order", "product", "left", "start", "end", "status", "next_station", "good", "scrap"];
  const items = list.items.map((item, index) => printedRows(item, index, list));
  const head = el(
    "tr",
    {},
    el("th"),
    columns.map((column) => el("th", {}, t(column))),
  );
  return [
    el("h1", {}, list.machine),
    el(
      "p",
      {},
      `${list.shop} · ${list.stage} · ${t("plan", { id: list.plan_id, time: formatDateTime(list.generated_at) })}`,
    ),
    el("table", {}, el("thead", {}, head), items),
  ];
}
