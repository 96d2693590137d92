// Shows the record of an order: its dates, its steps and its events. The order may be open, finished or forgotten.

import { get } from "../api.js";
import { el, setChildren } from "../dom.js";
import { formatDuration } from "../duration.js";
import { openDialog, withProgress } from "./dialog.js";
import { capitalise, formatNumber } from "./format.js";
import { formatDateTime, formatDeadline, parseInstant } from "./time.js";
import { definitionList, notice, table, tableRow, tag } from "./widgets.js";

const STATUS_TAGS = {
  open: ["", "Not started"],
  waiting: ["", "Waiting"],
  running: ["info", "In progress"],
  paused: ["warn", "Paused"],
  held: ["warn", "On hold"],
  done: ["good", "Done"],
  skipped: ["", "Skipped"],
  cancelled: ["", "Cancelled"],
};
const FINISH_NOTES = { concluded: "by a later step's report", stated: "by the order file" };

const formatTime = (text) => text && formatDateTime(parseInstant(text));

/** Return the tags for an order's status. A finished order also says by how much it was late. */
export function orderStatusTags({ status, due, closed }) {
  const lateMs = status === "done" && due ? parseInstant(closed) - parseInstant(due) : 0;
  return [tag(...STATUS_TAGS[status]), lateMs > 0 && [" ", tag("bad", `${formatDuration(lateMs)} late`)]];
}

/** Open a dialog with the record of the order that has this id. */
export async function openOrderRecord(orderId) {
  const body = el("div.order-record");
  const { error } = openDialog({ title: `Order ${orderId}`, body, wide: true });
  try {
    const load = () => get(`/api/reports/order?${new URLSearchParams({ order_id: orderId })}`, { timeoutS: 130 });
    const record = await withProgress(body, "Reading the journal…", load);
    setChildren(
      body,
      record.notes.map((note) => notice("warn", capitalise(note))),
      el("div.terms", {}, termsList(record), datesList(record)),
      el("h3", {}, "Steps"),
      stepsTable(record),
      el("h3", {}, "History"),
      eventsTable(record),
    );
  } catch ({ message }) {
    error.textContent = capitalise(message);
  }
}

function termsList(record) {
  return definitionList([
    ["Status", orderStatusTags(record)],
    ["Product", `${formatNumber(record.quantity)} × ${record.product}`],
    ["Description", record.description],
    ["Customer", record.customer],
    ["Reference", record.reference],
    ["Priority", record.priority],
    ["Note", record.note],
  ]);
}

function datesList(record) {
  return definitionList([
    ["Received", formatTime(record.received)],
    ["Release date", formatTime(record.release)],
    ["Started", formatTime(record.started)],
    ["Due", record.due && formatDeadline(parseInstant(record.due))],
    [record.status === "cancelled" ? "Cancelled" : "Finished", formatTime(record.closed)],
  ]);
}

function describeReport({ machine, good, scrap, operators }) {
  const counts = [good > 0 && `${formatNumber(good)} good`, scrap > 0 && `${formatNumber(scrap)} scrap`];
  const details = counts.filter(Boolean).join(", ");
  const names = operators.length > 0 && ` (${operators.join(", ")})`;
  return el("p", {}, el("b", {}, machine), names, details && `: ${details}`);
}

function stepsTable({ steps }) {
  const rows = steps.map((step) =>
    tableRow([
      step.step ? `${step.step}. ${step.stage}` : step.stage,
      [tag(...STATUS_TAGS[step.status]), el("small.block.muted", {}, FINISH_NOTES[step.finish])],
      el("time", {}, formatTime(step.started)),
      el("time", {}, formatTime(step.ended)),
      formatNumber(step.done),
      step.scrap > 0 && formatNumber(step.scrap),
      step.reports.map(describeReport),
    ]),
  );
  return table(["Step", "Status", "Started", "Ended", "Good", "Scrap", "Reported by"], rows);
}

function eventsTable({ events }) {
  if (!events.length) return el("p.muted", {}, "The journal keeps no event of this order.");
  const rows = events.map(({ at, text, machine, operator, author, undone }) =>
    tableRow([
      el("time", {}, formatTime(at)),
      undone ? [el("s", {}, text), " ", tag("", "Taken back")] : text,
      [machine, operator, author].filter(Boolean).join(", "),
    ]),
  );
  return table(["Time", "Event", "By"], rows);
}
