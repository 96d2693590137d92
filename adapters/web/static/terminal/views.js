// A list as elements: the job in hand, the ones to come, what has changed, and the sheet for the printer.

import { el } from "../dom.js";
import { t, why } from "../words.js";
import { clockTime, dated, day, deadline, length, number, time } from "./format.js";
import { keyOf } from "./machine.js";

const LOOKS = { running: "info", changing: "info", paused: "warn", ready: "good", waiting: "warn" };
const ARROWS = { new: "+", up: "▲", down: "▼", to: "→", gone: "×" };
const SHOWN_MOVES = 3;

export function statusOf(item, { changing }) {
  return changing?.[0] === item.order_id && changing[1] === item.step ? "changing" : item.status;
}

const statusTag = (item, list) => el(`span.tag.${LOOKS[statusOf(item, list)]}`, {}, t(`status.${statusOf(item, list)}`));
const changeoverLength = (item, list) => length(item.changeover.time * list.unit_minutes * 60);
const families = ({ from, to }) => (from ? `${from} → ${to}` : to);
const moveText = (move) => `${ARROWS[move.kind]} ${t(`change.${move.kind}`, move)}`;
const flags = (item) => ["rush", "late"].map((flag) => item[flag] && el("span.tag.bad", {}, t(flag)));

function material(item) {
  const stage = item.from_stage;
  if (item.status !== "waiting") return el("p.fact.here", {}, "✓ ", t(stage ? "material.from" : "material.here", { stage }));
  const what = t(stage ? "material.waiting" : "material.release", { stage });
  return el("p.fact.awaited", {}, item.arrives ? t("material.expected", { what, time: time(item.arrives) }) : what);
}

function changeover(item, list) {
  const key = statusOf(item, list) === "changing" ? "changeover.left" : "changeover.first";
  return el("p.fact.changeover", {}, t(key, { families: families(item.changeover), length: changeoverLength(item, list) }));
}

function progress({ done, scrap, quantity }) {
  const counts = [`${t("good")} ${number(done)}`, scrap > 0 && ` · ${t("scrap")} ${number(scrap)}`];
  return el("div.progress", {}, el("progress", { value: done + scrap, max: done + scrap + quantity }), el("b", {}, counts));
}

export function job(item, list) {
  const figure = (label, value, note) => el("div", {}, el("dt", {}, t(label), note && ` · ${note}`), el("dd", {}, value));
  const started = item.status === "running" || item.status === "paused";
  const size = item.order_id.length > 22 ? "longest" : item.order_id.length > 11 ? "long" : "";
  return [
    el(
      "div.tags",
      {},
      el("h2", {}, t(keyOf(item) === keyOf(list.items[0] ?? {}) ? "now" : "selected")),
      statusTag(item, list),
      flags(item),
      item.pinned && el("span.tag", {}, t("pinned")),
      item.planned_on && item.planned_on !== list.machine && el("span.tag.warn", {}, t("planned_on", { machine: item.planned_on })),
      item.due && el("span.due", {}, t("due", { time: deadline(item.due) })),
    ),
    el(`p.order.${size}`, {}, item.order_id),
    el("p.product", {}, item.product),
    el(
      "dl",
      {},
      figure(item.done || item.scrap ? "left" : "quantity", number(item.quantity)),
      figure("start", clockTime(item.start), day(item.start)),
      figure("end", clockTime(item.end), day(item.end)),
    ),
    item.changeover && changeover(item, list),
    started || item.done > 0 ? progress(item) : null,
    !started && material(item),
  ];
}

export function row(item, list, move, onclick) {
  return el(
    `button.row.${move ? "moved" : ""}`,
    { onclick },
    el("b.order", {}, item.order_id),
    el("b.when", {}, time(item.start)),
    el("span.what", {}, `${number(item.quantity)} × ${item.product}`),
    el(
      "span.tags",
      {},
      move && el("span.tag.move", {}, moveText(move)),
      flags(item),
      item.changeover && el("span.tag.info", {}, t("changeover.short", { length: changeoverLength(item, list) })),
      statusTag(item, list),
    ),
  );
}

export function changes({ moves, causes, at }, onclick) {
  // What has left the list has no row that could show it, so it comes first.
  const left = (move) => Number(move.kind === "to" || move.kind === "gone");
  const shown = [...moves].sort((a, b) => left(b) - left(a)).slice(0, SHOWN_MOVES).map((move) => el("li", {}, el("b", {}, move.order_id), " ", moveText(move)));
  const more = moves.length > SHOWN_MOVES && el("li", {}, t("next.more", { count: moves.length - SHOWN_MOVES }));
  const title = el("h2", {}, t("change.title", { time: time(at) }));
  return [el("div", {}, title, el("p", {}, causes.map(why).join("; ")), el("ul", {}, shown, more)), el("button", { onclick }, t("ok"))];
}

export function sheet(list) {
  const columns = ["order", "product", "quantity", "changeover", "start", "end", "status", "good", "scrap"];
  const cells = (item, index) => [
    index + 1,
    item.order_id,
    item.product,
    number(item.quantity),
    item.changeover && `${families(item.changeover)}, ${changeoverLength(item, list)}`,
    dated(item.start),
    time(item.end, item.start),
    t(`status.${statusOf(item, list)}`),
    item.done || "",
    item.scrap || "",
  ];
  const lines = list.items.map((item, index) => el("tr", {}, cells(item, index).map((cell) => el("td", {}, cell))));
  const head = el("tr", {}, el("th"), columns.map((column) => el("th", {}, t(column))));
  return [
    el("h1", {}, list.machine),
    el("p", {}, `${list.shop} · ${list.stage} · ${t("plan", { id: list.plan_id, time: dated(list.generated_at) })}`),
    el("table", {}, el("thead", {}, head), el("tbody", {}, lines)),
  ];
}
