// The terminal: its state, and what each tap does.

import { get, signIn } from "../api.js";
import { $, el, fill } from "../dom.js";
import { clock, now, subscribe } from "../live.js";
import { load, save } from "../storage.js";
import { languageButton, stock, t } from "../words.js";
import { changesBetween, merged, stillTrue } from "./changes.js";
import { keepPageForOffline, keepScreenOn } from "./device.js";
import { askCount, askStop } from "./dialogs.js";
import { expected, snapshot } from "./expect.js";
import { clockTime, length, time, useZone } from "./format.js";
import { keyOf, machine } from "./machine.js";
import * as outbox from "./outbox.js";
import { listenForScans } from "./scanner.js";
import { settle } from "./settle.js";
import * as views from "./views.js";

const [NEWS_FOR, SELECTED_FOR, OWN_FOR] = [300_000, 120_000, 10_000];

// `heard` is when the daemon last gave a sign of life, by the device's clock. All of this outlives a reload.
const kept = { list: null, news: null, mayReport: true, ...load(`list ${machine}`, {}) };
const pulse = load(`pulse ${machine}`, { heard: 0, clock });
let [link, removed, selected, notice, inHand] = ["connecting", false, null, null, undefined];

const keep = () => save(`list ${machine}`, kept);
const current = () => kept.list && expected(kept.list, outbox.taps(), pulse.heard);
const describe = (tap) => t(`tap.${tap.action}`, { order: tap.body.order_id });

function tap(action, fields, before) {
  [selected, notice] = [null, null];
  settle();
  outbox.add(action, fields, before);
}

function report(action, item, counts = {}) {
  tap(action, { order_id: item.order_id, step: item.step, action, ...counts }, snapshot(current(), item));
}

function stop({ reason, minutes }) {
  tap("down", { state: "down", reason, expected_up: minutes && now() + minutes * 60_000 }, snapshot(current()));
}

function select(item) {
  [selected, notice] = [item && { item, at: Date.now() }, null];
  render();
}

function listed(text) {
  const items = current()?.items ?? [];
  // A scanner types capitals as small letters when Caps Lock is on.
  return items.find((item) => item.order_id === text) ?? items.find((item) => item.order_id.toLowerCase() === text.toLowerCase());
}

async function scanned(order_id) {
  try {
    select(listed(order_id) ?? (await get(`/api/terminal/scan?${new URLSearchParams({ machine, order_id })}`, { seconds: 3 })));
  } catch ({ status }) {
    [selected, notice] = [null, [status === 404 ? "scan.unknown" : "scan.offline", { order: order_id }]];
    render();
  }
}

function actions(item, list) {
  const button = (look, label, onclick) => el(`button.${look}`, { onclick }, t(label));
  const count = (action) => () => askCount(item, action === "finish", (counts) => report(action, item, counts));
  const start = (look, label) => button(look, label, () => report("start", item));
  if (item.status === "running" || (item.status === "paused" && list.state === "down")) {
    return [button("primary", "do.progress", count("progress")), button("good", "do.finish", count("finish"))];
  }
  if (item.changeover && views.statusOf(item, list) !== "changing") {
    return [button("primary", "do.changeover", () => report("changeover", item)), start("", "do.start")];
  }
  if (item.status === "paused") return [start("primary", "do.resume"), button("", "do.finish", count("finish"))];
  return [start(item.status === "waiting" || list.state === "down" ? "" : "primary", "do.start")];
}

/** Replace a part only if it differs, so that a button does not vanish between a finger's press and its release. */
function show(selector, subject, ...children) {
  const [part, draft] = [$(selector), el("div", {}, children)];
  const look = JSON.stringify(subject) + draft.innerHTML;
  part.hidden = !draft.hasChildNodes();
  if (part.look !== look) fill(part, [...draft.childNodes]);
  part.look = look;
}

function renderList(list) {
  const chosen = selected && (list.items.find((each) => keyOf(each) === keyOf(selected.item)) ?? (selected.item.planned_on && selected.item));
  const item = chosen || list.items[0];
  const key = item ? keyOf(item) : null;
  // A finger that is already on its way must not start an order that has only just appeared.
  if (inHand !== undefined && key !== inHand) settle($("#job"));
  inHand = key;
  const back = item !== list.items[0] && el("button", { onclick: () => select(null) }, t("selected.back"));
  const buttons = item && el("div.actions", {}, back, kept.mayReport && actions(item, list));
  $("#job").dataset.status = item ? views.statusOf(item, list) : "";
  show("#job", [key, item?.scrap], item ? [el("div.details", {}, views.job(item, list)), buttons] : el("p.empty", {}, t("empty")));

  const moves = new Map(kept.news?.moves.map((move) => [move.key, move]));
  const rest = list.items.filter((each) => each !== item);
  const rows = rest.map((each) => views.row(each, list, moves.get(keyOf(each)), () => select(each)));
  const count = kept.list.planned - kept.list.items.length;
  const end = count > 0 ? t("next.more", { count }) : !rows.length && t("next.none");
  show("#next", rest.map(keyOf), el("h2", {}, t("next")), rows, end && el("p.muted", {}, end));
  show("#changes", null, kept.news && views.changes(kept.news, () => ((kept.news = null), keep(), settle(), render())));
  const details = [list.down_reason && stock(list.down_reason), list.expected_up && t("down.until", { time: time(list.expected_up) })];
  const title = list.silent ? "down.silent" : list.state === "down" && "down.banner";
  show("#down", null, title && [el("b", {}, t(title)), el("span", {}, details.filter(Boolean).join(" · "))]);
}

function renderFoot(list) {
  if (!kept.mayReport) {
    return show("#foot", null, el("p.muted", {}, t("view_only")), el("button", { onclick: signIn }, t("signin.title")));
  }
  const last = outbox.undoable();
  const undo = () => tap("undo", { undoes: outbox.idOf(last) }, last.before);
  const down = list.state === "down";
  show(
    "#foot",
    last && outbox.idOf(last),
    el("button.undo", { onclick: undo, disabled: !last }, `↶ ${t("do.undo")}`, last && `: ${describe(last)}`),
    el(`button.${down ? "" : "danger"}`, { onclick: () => askStop(stop) }, t(down ? "do.extend" : "do.down")),
    down && el("button.good", { onclick: () => tap("up", { state: "up" }, snapshot(current())) }, t("do.up")),
  );
}

function renderLink(list) {
  const waiting = outbox.unsent();
  const lost = link === "offline" || link === "unknown";
  const state = lost ? "offline" : link === "connecting" || waiting.length ? "sending" : "online";
  document.body.classList.toggle("offline", lost);
  show(
    "#head",
    null,
    el("h1", {}, machine),
    el("a.stage", { href: "/terminal/" }, list?.stage),
    el(`span.link.${state}`, {}, link === "connecting" ? "…" : t(`link.${state}`)),
    list && el("time", {}, clockTime(now())),
    languageButton(render),
    el("button", { onclick: () => print() }, t("print")),
  );
  const details = [
    list && t("link.age", { age: length(Math.max(0, Date.now() - pulse.heard) / 1000) }),
    waiting.length > 0 && t("link.kept", { count: waiting.length }),
    waiting.length > 0 && !outbox.survivesReload() && t("link.unsafe"),
  ];
  const title = el("b", {}, t(link === "unknown" ? "link.removed" : "link.offline"));
  show("#offline", null, lost && [title, el("span", {}, details.filter(Boolean).join(" · "))]);
}

function renderNotice() {
  const [refused] = outbox.refused();
  const cause = refused?.error.replace(/^undoes: '[^']*' (cannot be taken back: )?/, "");
  const text = refused ? [el("b", {}, t("tap.refused", { tap: describe(refused) })), " — ", cause] : notice && t(...notice);
  const onclick = () => (settle(), refused ? outbox.dismiss(refused) : select(null));
  show("#notice", refused && outbox.idOf(refused), text && [el("p", {}, text), el("button", { onclick }, t("ok"))]);
}

function render() {
  if (kept.news && Date.now() - kept.news.shown > NEWS_FOR) kept.news = null;
  if (selected && Date.now() - selected.at > SELECTED_FOR) selected = null;
  const list = current();
  if (list) useZone(list.timezone);
  renderLink(list);
  renderNotice();
  if (!list) return show("#job", null, el("p.empty", {}, t("loading")));
  renderList(list);
  renderFoot(list);
}

function onData(list) {
  removed = Boolean(list.removed);
  if (removed) return;
  const recent = outbox.taps().filter((each) => !each.error && (!each.answered || each.answered > pulse.heard - OWN_FOR));
  const own = new Set(recent.flatMap((each) => (each.before.item ? keyOf(each.before.item) : [])));
  const follows = kept.list?.shop === list.shop && kept.list.plan_id < list.plan_id;
  const changes = follows && changesBetween(kept.list, list, own);
  if (changes) kept.news = { ...merged(kept.news, changes), at: list.generated_at, shown: Date.now() };
  kept.news = stillTrue(kept.news, list);
  kept.list = list;
  keep();
}

function onState(state) {
  const was = link;
  link = removed && state === "online" ? "unknown" : state;
  if (link === "online") {
    save(`pulse ${machine}`, Object.assign(pulse, { heard: Date.now(), clock }));
    if (was !== "online") checkRole();
  }
  render();
}

async function checkRole() {
  const session = await get("/api/session").catch(() => null);
  if (!session) return;
  kept.mayReport = session.role === "planner" || session.machines.includes(machine);
  keep();
  render();
}

Object.assign(clock, pulse.clock);
document.title = machine;
addEventListener("beforeprint", () => fill($("#sheet"), current() && views.sheet(current())));
listenForScans(scanned, listed);
subscribe("terminal", { key: machine, onData, onState });
outbox.start(render);
setInterval(render, 1000);
render();
keepScreenOn();
keepPageForOffline();
