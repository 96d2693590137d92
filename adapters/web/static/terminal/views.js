// Builds the terminal's elements: the current job, the rows of the next ones, the change notice and the printed sheet.

import { el } from "../dom.js";
import { MINUTE } from "../duration.js";
import { describeCause, t } from "../i18n.js";
import {
  formatDateIfOther,
  formatDateTime,
  formatDeadline,
  formatLocalDuration,
  formatNumber,
  formatTime,
  formatTimeOfDay,
} from "./format.js";
import { operationKey } from "./machine.js";

const STATUS_KINDS = { running: "info", changing: "info", paused: "warn", ready: "good", waiting: "warn" };
const MOVE_SYMBOLS = { new: "+", up: "▲", down: "▼", to: "→", gone: "×" };
const MAX_SHOWN_MOVES = 3;

/** Return an item's status, or "changing" while the machine is being changed over for it. */
export function statusOf(item, list) {
  const [orderId, step] = list.changing ?? [];
  return orderId === item.order_id && step === item.step ? "changing" : item.status;
}

const statusTag = (item, list) =>
  el(`span.tag.${STATUS_KINDS[statusOf(item, list)]}`, {}, t(`status.${statusOf(item, list)}`));
const changeoverLength = (item, list) => formatLocalDuration(item.changeover.time * list.unit_minutes * MINUTE);
const describeFamilies = ({ from, to }) => (from ? `${from} → ${to}` : to);
const moveText = (move) => `${MOVE_SYMBOLS[move.kind]} ${t(`change.${move.kind}`, move)}`;
const flagTags = (item) => ["rush", "late"].map((flag) => item[flag] && el("span.tag.bad", {}, t(flag)));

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

function progressBar({ done, scrap, quantity }) {
  const counts = [`${t("good")} ${formatNumber(done)}`, scrap > 0 && ` · ${t("scrap")} ${formatNumber(scrap)}`];
  return el(
    "div.progress",
    {},
    el("progress", { value: done + scrap, max: done + scrap + quantity }),
    el("b", {}, counts),
  );
}

/** Return the large display of the current or selected item. */
export function jobDetails(item, list) {
  const figure = (label, value, note) =>
    el("div", {}, el("dt", {}, t(label), note && ` · ${note}`), el("dd", {}, value));
  const started = item.status === "running" || item.status === "paused";
  let size = "";
  if (item.order_id.length > 22) size = "longest";
  else if (item.order_id.length > 11) size = "long";
  return [
    el(
      "div.tags",
      {},
      el("h2", {}, t(operationKey(item) === operationKey(list.items[0] ?? {}) ? "now" : "selected")),
      statusTag(item, list),
      flagTags(item),
      item.pinned && el("span.tag", {}, t("pinned")),
      item.planned_on &&
        item.planned_on !== list.machine &&
        el("span.tag.warn", {}, t("planned_on", { machine: item.planned_on })),
      item.due && el("span.due", {}, t("due", { time: formatDeadline(item.due) })),
    ),
    el(`p.order.${size}`, {}, item.order_id),
    el("p.product", {}, item.product),
    el(
      "dl",
      {},
      figure(item.done || item.scrap ? "left" : "quantity", formatNumber(item.quantity)),
      figure("start", formatTimeOfDay(item.start), formatDateIfOther(item.start)),
      figure("end", formatTimeOfDay(item.end), formatDateIfOther(item.end)),
    ),
    item.changeover && changeoverLine(item, list),
    started || item.done > 0 ? progressBar(item) : null,
    !started && materialLine(item),
  ];
}

/** Return the button for one upcoming item. `move` says how it has just moved, if it has. */
export function jobRow(item, list, move, onclick) {
  return el(
    `button.row.${move ? "moved" : ""}`,
    { onclick },
    el("b.order", {}, item.order_id),
    el("b.when", {}, formatTime(item.start)),
    el("span.what", {}, `${formatNumber(item.quantity)} × ${item.product}`),
    el(
      "span.tags",
      {},
      move && el("span.tag.move", {}, moveText(move)),
      flagTags(item),
      item.changeover && el("span.tag.info", {}, t("changeover.short", { length: changeoverLength(item, list) })),
      statusTag(item, list),
    ),
  );
}

/** Return the notice of what moved and why. `onclick` confirms it. */
export function changeNotice({ moves, causes, at }, onclick) {
  // What has left the list has no row that could show it, so it comes first.
  const hasLeftList = (move) => Number(move.kind === "to" || move.kind === "gone");
  const shown = [...moves]
    .sort((a, b) => hasLeftList(b) - hasLeftList(a))
    .slice(0, MAX_SHOWN_MOVES)
    .map((move) => el("li", {}, el("b", {}, move.order_id), " ", moveText(move)));
  const more =
    moves.length > MAX_SHOWN_MOVES && el("li", {}, t("next.more", { count: moves.length - MAX_SHOWN_MOVES }));
  const title = el("h2", {}, t("change.title", { time: formatTime(at) }));
  return [
    el("div", {}, title, el("p", {}, causes.map(describeCause).join("; ")), el("ul", {}, shown, more)),
    el("button", { onclick }, t("ok")),
  ];
}

/** Return the list as a table for printing, with room to write the counts. */
export function printSheet(list) {
  const columns = ["order", "product", "quantity", "changeover", "start", "end", "status", "good", "scrap"];
  const cells = (item, index) => [
    index + 1,
    item.order_id,
    item.product,
    formatNumber(item.quantity),
    item.changeover && `${describeFamilies(item.changeover)}, ${changeoverLength(item, list)}`,
    formatDateTime(item.start),
    formatTime(item.end, item.start),
    t(`status.${statusOf(item, list)}`),
    item.done || "",
    item.scrap || "",
  ];
  const lines = list.items.map((item, index) =>
    el(
      "tr",
      {},
      cells(item, index).map((cell) => el("td", {}, cell)),
    ),
  );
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
    el("table", {}, el("thead", {}, head), el("tbody", {}, lines)),
  ];
}
