// Starts the terminal, holds its state, and handles each tap and each update from the daemon.

import { get, redirectToSignIn } from "../api.js";
import { $, el, setChildren } from "../dom.js";
import { MINUTE, SECOND } from "../duration.js";
import { languageButton, t, translateStopReason } from "../i18n.js";
import { clock, now, subscribe } from "../live.js";
import { loadStored, saveStored } from "../storage.js";
import { askCount } from "./count-dialog.js";
import { cachePageForOffline, keepScreenOn } from "./device.js";
import { askStop, refreshDialog } from "./dialogs.js";
import { formatLocalDuration, formatTime, formatTimeOfDay, formatTimesIn, setTimeZone } from "./format.js";
import { allJobs, completeList, findJob, findOrder, runningJobs } from "./jobs.js";
import { findChanges, mergeChanges, replaceEndedBreakdowns } from "./list-changes.js";
import { machine, operationKey } from "./machine.js";
import { askOperator } from "./operator-dialog.js";
import * as operator from "./operator.js";
import { undoSnapshot, withPendingTaps } from "./optimistic.js";
import * as outbox from "./outbox.js";
import { askRework, lastStepForRework } from "./rework-dialog.js";
import { listenForScans } from "./scanner.js";
import { blockTapsBriefly } from "./tap-guard.js";
import { shrinkToFit, withWholeWords } from "./text-fit.js";
import * as views from "./views.js";

/** How long a change notice and a selection stay on the screen without a tap. */
const CHANGE_NOTICE_MS = 5 * MINUTE;
const SELECTION_MS = 2 * MINUTE;
/** For this long after the daemon's answer, a change to a tapped operation counts as the operator's own. */
const OWN_TAP_MS = 10 * SECOND;
const MAX_SHOWN_NOTES = 3;
/** The results of a scan's look-up that leave open whether the text is a badge. */
const NO_ORDER_CODES = ["unknown", "operator", "offline"];

/** The last dispatch list, the unconfirmed change notice (`news`) and the device's rights. They survive a reload. */
const stored = { list: null, news: null, mayReport: true, ...loadStored(`list ${machine}`, {}) };
/** The device's time at the daemon's last message (`heard`), and the shop's clock then. They survive a reload. */
const lastContact = loadStored(`pulse ${machine}`, { heard: 0, clock });
/** "connecting", "online", "offline", or "unknown" if the shop no longer has this machine. */
let connection = "connecting";
let isMachineRemoved = false;
/** The item that the operator chose in place of the first one, as `{ item, at, isScanned }`, or null. */
let selected = null;
/** Why the last scan found no job, as `{ code, text }`, or null. */
let scanNotice = null;
/** The key of the operation on display: null if there is none, and undefined before the first list. */
let shownJobKey;

const saveState = () => saveStored(`list ${machine}`, stored);

/** Return the dispatch list with the pending taps applied, or null before the first list. */
function currentList() {
  return stored.list && withPendingTaps(completeList(stored.list), outbox.allTaps(), lastContact.heard);
}

const describeTap = (entry) => t(`tap.${entry.action}`, { order: entry.body.order_id });

function sendTap(action, fields, before) {
  selected = null;
  scanNotice = null;
  blockTapsBriefly();
  outbox.add(action, fields, before);
}

/** Send a progress report. `purpose` is what the operator tapped, and `fields` has the report's action and counts. */
function reportProgress(purpose, item, fields = { action: purpose }) {
  // A step that is not on the route gets its number only when the daemon adds it.
  const step = item.off_route ? undefined : item.step;
  sendTap(purpose, { order_id: item.order_id, step, ...fields }, undoSnapshot(currentList(), item));
  // Among several running jobs, the one that was tapped stays on display.
  const list = currentList();
  const tapped = findJob(list, item);
  if (list.concurrent > 1 && tapped?.running_here) selectItem(tapped);
}

function reportRework(item, fields) {
  sendTap("rework", { order_id: item.order_id, ...fields }, undoSnapshot(currentList(), item));
}

function reportStop({ reason, minutes }) {
  sendTap(
    "down",
    { state: "down", reason, expected_up: minutes && now() + minutes * MINUTE },
    undoSnapshot(currentList()),
  );
}

function selectItem(item, isScanned = false) {
  selected = item && { item, at: Date.now(), isScanned };
  scanNotice = null;
  render();
}

function findShownOrder(text) {
  const list = currentList();
  return list ? findOrder(allJobs(list), text) : undefined;
}

/** Ask the daemon about a scanned text. Return `{ job }`, or `{ code }` with the reason why there is no job. */
async function lookUpScan(text) {
  try {
    const query = new URLSearchParams({ machine, order_id: text });
    return { job: await get(`/api/terminal/scan?${query}`, { timeoutS: 3 }) };
  } catch ({ body }) {
    return { code: body?.code ?? "offline" };
  }
}

async function isOrder(text) {
  return Boolean(findShownOrder(text)) || !NO_ORDER_CODES.includes((await lookUpScan(text)).code);
}

/** Return whether a scanned text is known as a badge. `code` is the result of its look-up. */
function isBadge(text, code) {
  return code === "operator" || (NO_ORDER_CODES.includes(code) && Boolean(operator.findBadge(text)));
}

function signIn(name) {
  operator.signIn(name, stored.list?.shift_ends);
  scanNotice = null;
  render();
}

/** Sign in with a badge that is scanned while a dialog asks for numbers. Any other scan is ignored there. */
async function onScanInDialog({ detail: text }) {
  if (!findShownOrder(text) && isBadge(text, (await lookUpScan(text)).code)) signIn(text);
}

function signOut() {
  operator.signOut();
  render();
}

/**
 * Select the scanned order. Unless the screen has open work for it, ask the daemon what this machine can report.
 * A text that is no order's id signs an operator in, but only if it is known as a badge.
 */
async function onScan(text) {
  const shown = findShownOrder(text);
  if (shown && shown.status !== "done") return selectItem(shown, true);
  const { job, code } = await lookUpScan(shown?.order_id ?? text);
  if (job) return selectItem(job, true);
  if (shown && code === "offline") return selectItem(shown);
  if (isBadge(text, code) && stored.mayReport) return signIn(text);
  selected = null;
  scanNotice = { code: code === "operator" ? "unknown" : code, text };
  render();
}

/** Return the buttons for what the operator can do next with an item. */
function actionButtons(item, list) {
  // The counts may change between drawing a button and confirming its dialog.
  const latest = () => findJob(currentList(), item) ?? item;
  const button = (kind, label, onclick, disabled) => el(`button.${kind}`, { onclick, disabled }, t(label));
  const count = (kind, purpose) =>
    button(kind, `do.${purpose}`, () =>
      askCount(purpose, latest, (tapped, fields) => reportProgress(tapped, latest(), fields)),
    );
  const start = (kind, label) => button(kind, label, () => reportProgress("start", latest()));
  const isListCurrent = () => connection === "online";
  const mayRework = lastStepForRework(item) > 0 || (item.route.length > 1 && !isListCurrent());
  const askForRework = () => askRework(latest, isListCurrent(), (fields) => reportRework(latest(), fields));
  const rework = button("", "do.rework", askForRework, !mayRework);

  if (item.running_here) {
    return [count("primary", "progress"), count("", "pause"), rework, count("good", "finish")];
  }
  if (item.status === "done") return [count("primary", "correct"), start("", "do.restart"), rework];
  if (item.others.length) return [start("primary", "do.join"), item.own_good > 0 && count("", "correct")];
  if (item.changeover && views.statusOf(item, list) !== "changing") {
    const changeover = button("primary", "do.changeover", () => reportProgress("changeover", latest()));
    return [changeover, start("", "do.start"), mayRework && rework];
  }
  if (item.status === "paused") {
    return [start("primary", "do.resume"), count("", "progress"), rework, count("", "finish")];
  }
  const isAdvised = item.status === "ready" && list.state !== "down" && !item.off_route && !item.held;
  return [start(isAdvised ? "primary" : "", "do.start"), mayRework && rework];
}

/**
 * Set the content of a part of the page, and hide the part if it is empty.
 * It is replaced only if its HTML or `subject` differs, so that a button does not vanish under a finger. `subject`
 * is whatever its click handlers depend on. Return whether it was replaced.
 */
function renderPart(selector, subject, ...children) {
  const part = $(selector);
  const draft = el("div", {}, children);
  const signature = JSON.stringify(subject) + draft.innerHTML;
  part.hidden = !draft.hasChildNodes();
  if (part.renderedAs === signature) return false;
  setChildren(part, [...draft.childNodes]);
  part.renderedAs = signature;
  return true;
}

/** Return the item to show large: the selected one while it is still available, and otherwise the first. */
function itemToShow(list) {
  // A scanned item need not be on this machine's list.
  const chosen = selected && (findJob(list, selected.item) ?? (selected.isScanned && selected.item));
  return chosen || list.items[0];
}

function renderJob(list, item) {
  const key = item ? operationKey(item) : null;
  // A finger that is already on its way must not start an order that has only just appeared.
  if (shownJobKey !== undefined && key !== shownJobKey) blockTapsBriefly($("#job"));
  const scrolledTo = key === shownJobKey ? $(".details")?.scrollTop : 0;
  shownJobKey = key;
  const backAttributes = { onclick: () => selectItem(null), "aria-label": t("selected.back") };
  const back = item !== list.items[0] && el("button.back", backAttributes, "←");
  const buttons = item && el("div.actions", {}, back, stored.mayReport && actionButtons(item, list));
  $("#job").dataset.status = item ? views.statusOf(item, list) : "";
  const isReplaced = renderPart(
    "#job",
    key,
    item ? [el("div.details", {}, views.jobDetails(item, list)), buttons] : el("p.empty", {}, t("empty")),
  );
  if (!isReplaced || !item) return;
  shrinkToFit($(".details"));
  $(".details").scrollTop = scrolledTo;
}

function renderNextJobs(list, item) {
  const moves = new Map(stored.news?.moves.map((move) => [move.key, move]));
  const rowsFor = (jobs) =>
    jobs
      .filter((job) => job !== item)
      .map((job) => views.jobRow(job, list, moves.get(operationKey(job)), () => selectItem(job)));
  const section = (title, rows) => rows.length > 0 && [el("h2", {}, t(title)), rows];
  const upcoming = rowsFor(list.items.filter((job) => !job.running_here));
  const count = stored.list.planned - stored.list.items.length;
  const end = count > 0 ? t("next.more", { count }) : !upcoming.length && t("next.none");
  renderPart(
    "#next",
    allJobs(list).map(operationKey),
    section("next.running", rowsFor(runningJobs(list))),
    [el("h2", {}, t("next")), upcoming, end && el("p.muted", {}, end)],
    section("next.joinable", rowsFor(list.joinable)),
    section("next.finished", rowsFor(list.finished)),
  );
}

function dismissChanges() {
  stored.news = null;
  saveState();
  blockTapsBriefly();
  render();
}

function renderDownBanner(list) {
  const details = [
    list.down_reason && formatTimesIn(translateStopReason(list.down_reason)),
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
      el("button.state", { onclick: redirectToSignIn }, t("signin.title")),
    );
  }
  const last = outbox.undoableTap();
  const undo = () => sendTap("undo", { undoes: outbox.eventIdOf(last) }, last.before);
  const reportUp = () => sendTap("up", { state: "up" }, undoSnapshot(currentList()));
  const down = list.state === "down";
  renderPart(
    "#foot",
    last && outbox.eventIdOf(last),
    el("button.undo", { onclick: undo, disabled: !last }, `↶ ${t("do.undo")}`, last && `: ${describeTap(last)}`),
    down && el("button.extend", { onclick: () => askStop(reportStop) }, t("do.extend")),
    down
      ? el("button.state.good", { onclick: reportUp }, t("do.up"))
      : el("button.state.danger", { onclick: () => askStop(reportStop) }, t("do.down")),
  );
}

function operatorButton() {
  const onclick = () => askOperator({ isOrder, onSignIn: signIn, onSignOut: signOut });
  const name = operator.currentOperator()?.name;
  if (!name) return el("button.operator", { onclick }, t("operator.none"));
  return el("button.operator.signed-in", { onclick }, el("small", {}, t("operator")), " ", el("span", {}, name));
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
    stored.mayReport && operatorButton(),
    languageButton(render),
    el("button.print", { onclick: () => print() }, t("print")),
  );
  const details = [
    list && t("link.age", { age: formatLocalDuration(Math.max(0, Date.now() - lastContact.heard)) }),
    waiting.length > 0 && t("link.kept", { count: waiting.length }),
    waiting.length > 0 && !outbox.survivesReload() && t("link.unsafe"),
  ];
  const title = el("b", {}, t(connection === "unknown" ? "link.removed" : "link.offline"));
  renderPart("#offline", null, isOffline && [title, el("span", {}, details.filter(Boolean).join(" · "))]);
}

function noticeOfTaps(taps, isError) {
  const lines = taps.map((tap) => views.answerLine(tap, describeTap(tap)));
  return { lines, isError, subject: taps.map(outbox.eventIdOf), dismiss: () => taps.forEach(outbox.dismiss) };
}

function noticeOfScan({ code, text }) {
  const message = t(`scan.${code}`, { order: text, stage: stored.list?.stage });
  const mayBeBadge = stored.mayReport && NO_ORDER_CODES.includes(code) && text.length <= operator.MAX_NAME_LENGTH;
  const lines = [
    el("p", {}, withWholeWords(message)),
    mayBeBadge && el("button.claim", { onclick: () => signIn(text) }, t("operator.is_badge")),
  ];
  return { lines, isError: true, dismiss: () => selectItem(null) };
}

/** Return the most urgent notice: a rejected tap, a failed scan, notes on accepted taps, or the end of a shift. */
function chooseNotice() {
  const [rejected] = outbox.rejectedTaps();
  if (rejected) return noticeOfTaps([rejected], true);
  if (scanNotice) return noticeOfScan(scanNotice);
  const noted = outbox.notedTaps().slice(0, MAX_SHOWN_NOTES);
  if (noted.length) return noticeOfTaps(noted, false);
  const name = operator.expiredOperator();
  return name && { lines: el("p", {}, t("operator.expired", { name })), isError: false, dismiss: signOut };
}

function renderNotice() {
  const notice = chooseNotice();
  const onclick = () => {
    blockTapsBriefly();
    notice.dismiss();
  };
  $("#notice").classList.toggle("notes", notice?.isError === false);
  renderPart("#notice", notice?.subject, notice && [el("div", {}, notice.lines), el("button", { onclick }, t("ok"))]);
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
  refreshDialog();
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
new ResizeObserver(() => shrinkToFit($(".details"))).observe($("#job"));
listenForScans(onScan, findShownOrder);
addEventListener("scan", onScanInDialog);
subscribe("terminal", { key: machine, onData, onState });
outbox.start(render);
setInterval(render, 1000);
render();
keepScreenOn();
cachePageForOffline();
