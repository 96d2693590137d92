// Starts the terminal, holds its state, and handles each tap and each update from the daemon.

import { get, redirectToSignIn } from "../api.js";
import { $, el, setChildren } from "../dom.js";
import { MINUTE, SECOND } from "../duration.js";
import { languageButton, t, translateStopReason } from "../i18n.js";
import { clock, now, subscribe } from "../live.js";
import { loadStored, saveStored } from "../storage.js";
import { cachePageForOffline, keepScreenOn } from "./device.js";
import { askCount, askStop } from "./dialogs.js";
import { formatLocalDuration, formatTime, formatTimeOfDay, setTimeZone } from "./format.js";
import { findChanges, mergeChanges, replaceEndedBreakdowns } from "./list-changes.js";
import { machine, operationKey } from "./machine.js";
import { undoSnapshot, withPendingTaps } from "./optimistic.js";
import * as outbox from "./outbox.js";
import { listenForScans } from "./scanner.js";
import { blockTapsBriefly } from "./tap-guard.js";
import * as views from "./views.js";

/** How long a change notice and a selection stay on the screen without a tap. */
const CHANGE_NOTICE_MS = 5 * MINUTE;
const SELECTION_MS = 2 * MINUTE;
/** For this long after the daemon's answer, a change to a tapped operation counts as the operator's own. */
const OWN_TAP_MS = 10 * SECOND;

/** The last dispatch list, the unconfirmed change notice (`news`) and the device's rights. They survive a reload. */
const stored = { list: null, news: null, mayReport: true, ...loadStored(`list ${machine}`, {}) };
/** The device's time at the daemon's last message (`heard`), and the shop's clock then. They survive a reload. */
const lastContact = loadStored(`pulse ${machine}`, { heard: 0, clock });
/** "connecting", "online", "offline", or "unknown" if the shop no longer has this machine. */
let connection = "connecting";
let isMachineRemoved = false;
/** The item that the operator chose in place of the first one, as `{ item, at }`, or null. */
let selected = null;
/** The message key and values that explain a failed scan, or null. */
let scanNotice = null;
/** The key of the operation on display: null if there is none, and undefined before the first list. */
let shownJobKey;

const saveState = () => saveStored(`list ${machine}`, stored);

/** Return the dispatch list with the pending taps applied, or null before the first list. */
function currentList() {
  return stored.list && withPendingTaps(stored.list, outbox.allTaps(), lastContact.heard);
}

const describeTap = (entry) => t(`tap.${entry.action}`, { order: entry.body.order_id });

function sendTap(action, fields, before) {
  selected = null;
  scanNotice = null;
  blockTapsBriefly();
  outbox.add(action, fields, before);
}

function reportProgress(action, item, counts = {}) {
  sendTap(action, { order_id: item.order_id, step: item.step, action, ...counts }, undoSnapshot(currentList(), item));
}

function reportStop({ reason, minutes }) {
  sendTap(
    "down",
    { state: "down", reason, expected_up: minutes && now() + minutes * MINUTE },
    undoSnapshot(currentList()),
  );
}

function selectItem(item) {
  selected = item && { item, at: Date.now() };
  scanNotice = null;
  render();
}

function findListedItem(text) {
  const items = currentList()?.items ?? [];
  // A scanner types capitals as small letters when Caps Lock is on.
  return (
    items.find((item) => item.order_id === text) ??
    items.find((item) => item.order_id.toLowerCase() === text.toLowerCase())
  );
}

/** Select the scanned order. If it is not on the list, ask the daemon whether this machine can do it. */
async function onScan(order_id) {
  try {
    const path = `/api/terminal/scan?${new URLSearchParams({ machine, order_id })}`;
    selectItem(findListedItem(order_id) ?? (await get(path, { timeoutS: 3 })));
  } catch ({ status }) {
    selected = null;
    scanNotice = [status === 404 ? "scan.unknown" : "scan.offline", { order: order_id }];
    render();
  }
}

/** Return the buttons for what the operator can do next with an item. */
function actionButtons(item, list) {
  const button = (kind, label, onclick) => el(`button.${kind}`, { onclick }, t(label));
  const count = (action) => () => askCount(item, action === "finish", (counts) => reportProgress(action, item, counts));
  const start = (kind, label) => button(kind, label, () => reportProgress("start", item));
  if (item.status === "running" || (item.status === "paused" && list.state === "down")) {
    return [button("primary", "do.progress", count("progress")), button("good", "do.finish", count("finish"))];
  }
  if (item.changeover && views.statusOf(item, list) !== "changing") {
    return [button("primary", "do.changeover", () => reportProgress("changeover", item)), start("", "do.start")];
  }
  if (item.status === "paused") return [start("primary", "do.resume"), button("", "do.finish", count("finish"))];
  return [start(item.status === "waiting" || list.state === "down" ? "" : "primary", "do.start")];
}

/**
 * Set the content of a part of the page, and hide the part if it is empty.
 * It is replaced only if its HTML or `subject` differs, so that a button does not vanish under a finger. `subject`
 * is whatever its click handlers depend on.
 */
function renderPart(selector, subject, ...children) {
  const part = $(selector);
  const draft = el("div", {}, children);
  const signature = JSON.stringify(subject) + draft.innerHTML;
  part.hidden = !draft.hasChildNodes();
  if (part.renderedAs !== signature) setChildren(part, [...draft.childNodes]);
  part.renderedAs = signature;
}

/** Return the item to show large: the selected one while it is still available, and otherwise the first. */
function itemToShow(list) {
  if (selected) {
    const onList = list.items.find((each) => operationKey(each) === operationKey(selected.item));
    if (onList) return onList;
    // A scanned item need not be on this machine's list.
    if (selected.item.planned_on) return selected.item;
  }
  return list.items[0];
}

function renderJob(list, item) {
  const key = item ? operationKey(item) : null;
  // A finger that is already on its way must not start an order that has only just appeared.
  if (shownJobKey !== undefined && key !== shownJobKey) blockTapsBriefly($("#job"));
  shownJobKey = key;
  const back = item !== list.items[0] && el("button", { onclick: () => selectItem(null) }, t("selected.back"));
  const buttons = item && el("div.actions", {}, back, stored.mayReport && actionButtons(item, list));
  $("#job").dataset.status = item ? views.statusOf(item, list) : "";
  renderPart(
    "#job",
    [key, item?.scrap],
    item ? [el("div.details", {}, views.jobDetails(item, list)), buttons] : el("p.empty", {}, t("empty")),
  );
}

function renderNextJobs(list, item) {
  const moves = new Map(stored.news?.moves.map((move) => [move.key, move]));
  const rest = list.items.filter((each) => each !== item);
  const rows = rest.map((each) => views.jobRow(each, list, moves.get(operationKey(each)), () => selectItem(each)));
  const count = stored.list.planned - stored.list.items.length;
  const end = count > 0 ? t("next.more", { count }) : !rows.length && t("next.none");
  renderPart("#next", rest.map(operationKey), el("h2", {}, t("next")), rows, end && el("p.muted", {}, end));
}

function dismissChanges() {
  stored.news = null;
  saveState();
  blockTapsBriefly();
  render();
}

function renderDownBanner(list) {
  const details = [
    list.down_reason && translateStopReason(list.down_reason),
    list.expected_up && t("down.until", { time: formatTime(list.expected_up) }),
  ];
  const title = list.silent ? "down.silent" : list.state === "down" && "down.banner";
  renderPart("#down", null, title && [el("b", {}, t(title)), el("span", {}, details.filter(Boolean).join(" · "))]);
}

function renderFooter(list) {
  if (!stored.mayReport) {
    return renderPart(
      "#foot",
      null,
      el("p.muted", {}, t("view_only")),
      el("button", { onclick: redirectToSignIn }, t("signin.title")),
    );
  }
  const last = outbox.undoableTap();
  const undo = () => sendTap("undo", { undoes: outbox.eventIdOf(last) }, last.before);
  const down = list.state === "down";
  renderPart(
    "#foot",
    last && outbox.eventIdOf(last),
    el("button.undo", { onclick: undo, disabled: !last }, `↶ ${t("do.undo")}`, last && `: ${describeTap(last)}`),
    el(`button.${down ? "" : "danger"}`, { onclick: () => askStop(reportStop) }, t(down ? "do.extend" : "do.down")),
    down &&
      el("button.good", { onclick: () => sendTap("up", { state: "up" }, undoSnapshot(currentList())) }, t("do.up")),
  );
}

function renderConnection(list) {
  const waiting = outbox.unansweredTaps();
  const isOffline = connection === "offline" || connection === "unknown";
  let state = "online";
  if (isOffline) state = "offline";
  else if (connection === "connecting" || waiting.length) state = "sending";
  document.body.classList.toggle("offline", isOffline);
  renderPart(
    "#head",
    null,
    el("h1", {}, machine),
    el("a.stage", { href: "/terminal/" }, list?.stage),
    el(`span.link.${state}`, {}, connection === "connecting" ? "…" : t(`link.${state}`)),
    list && el("time", {}, formatTimeOfDay(now())),
    languageButton(render),
    el("button", { onclick: () => print() }, t("print")),
  );
  const details = [
    list && t("link.age", { age: formatLocalDuration(Math.max(0, Date.now() - lastContact.heard)) }),
    waiting.length > 0 && t("link.kept", { count: waiting.length }),
    waiting.length > 0 && !outbox.survivesReload() && t("link.unsafe"),
  ];
  const title = el("b", {}, t(connection === "unknown" ? "link.removed" : "link.offline"));
  renderPart("#offline", null, isOffline && [title, el("span", {}, details.filter(Boolean).join(" · "))]);
}

/** Show why a tap was rejected, or else why a scan failed. */
function renderNotice() {
  const [rejected] = outbox.rejectedTaps();
  const cause = rejected?.error.replace(/^undoes: '[^']*' (cannot be taken back: )?/, "");
  const text = rejected
    ? [el("b", {}, t("tap.refused", { tap: describeTap(rejected) })), " — ", cause]
    : scanNotice && t(...scanNotice);
  const onclick = () => {
    blockTapsBriefly();
    if (rejected) outbox.dismiss(rejected);
    else selectItem(null);
  };
  renderPart(
    "#notice",
    rejected && outbox.eventIdOf(rejected),
    text && [el("p", {}, text), el("button", { onclick }, t("ok"))],
  );
}

function render() {
  if (stored.news && Date.now() - stored.news.shown > CHANGE_NOTICE_MS) stored.news = null;
  if (selected && Date.now() - selected.at > SELECTION_MS) selected = null;
  const list = currentList();
  if (list) setTimeZone(list.timezone);
  renderConnection(list);
  renderNotice();
  if (!list) return renderPart("#job", null, el("p.empty", {}, t("loading")));
  const item = itemToShow(list);
  renderJob(list, item);
  renderNextJobs(list, item);
  renderPart("#changes", null, stored.news && views.changeNotice(stored.news, dismissChanges));
  renderDownBanner(list);
  renderFooter(list);
}

/** Store a new dispatch list, and add what it moved to the change notice. */
function onData(list) {
  isMachineRemoved = Boolean(list.removed);
  if (isMachineRemoved) return;
  const recent = outbox
    .allTaps()
    .filter((each) => !each.error && (!each.answered || each.answered > lastContact.heard - OWN_TAP_MS));
  const tappedKeys = new Set(recent.flatMap((each) => (each.before.item ? operationKey(each.before.item) : [])));
  const isNewerPlan = stored.list?.shop === list.shop && stored.list.plan_id < list.plan_id;
  const changes = isNewerPlan && findChanges(stored.list, list, tappedKeys);
  if (changes) stored.news = { ...mergeChanges(stored.news, changes), at: list.generated_at, shown: Date.now() };
  stored.news = replaceEndedBreakdowns(stored.news, list);
  stored.list = list;
  saveState();
}

function onState(state) {
  const previous = connection;
  connection = isMachineRemoved && state === "online" ? "unknown" : state;
  if (connection === "online") {
    lastContact.heard = Date.now();
    lastContact.clock = clock;
    saveStored(`pulse ${machine}`, lastContact);
    if (previous !== "online") loadRole();
  }
  render();
}

/** Ask the daemon whether this device may report for the machine. */
async function loadRole() {
  const session = await get("/api/session").catch(() => null);
  if (!session) return;
  stored.mayReport = session.role === "planner" || session.machines.includes(machine);
  saveState();
  render();
}

Object.assign(clock, lastContact.clock);
document.title = machine;
addEventListener("beforeprint", () => setChildren($("#sheet"), currentList() && views.printSheet(currentList())));
listenForScans(onScan, findListedItem);
subscribe("terminal", { key: machine, onData, onState });
outbox.start(render);
setInterval(render, 1000);
render();
keepScreenOn();
cachePageForOffline();
