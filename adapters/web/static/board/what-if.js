// Shows the What if dialog: compares the plan with and without some changes, and applies them on request.

import { post } from "../api.js";
import { el, setChildren } from "../dom.js";
import { HOUR, MINUTE, SECOND, formatDuration } from "../duration.js";
import { openDialog, withProgress } from "./dialog.js";
import { showOutcome } from "./events.js";
import { formatCount } from "./format.js";
import { effectsTable } from "./order-effects.js";
import { outdatedNotice, trackChanges } from "./outdated.js";
import { state } from "./state.js";
import { prepareQueryWorker, sendQuery } from "./sync.js";
import { daemonText } from "./text.js";
import { TIME_UNIT_MS } from "./time.js";
import { CHANGE_KINDS } from "./what-if-changes.js";
import { button, notice, table, tableRow, tag } from "./widgets.js";

/** The rows of the comparison. An optional one is left out if it is zero in both columns. */
const FIGURES = [
  { title: "Late orders", key: "late_orders" },
  { title: "Total lateness", key: "tardiness", isDuration: true },
  { title: "All work done in", key: "makespan", isDuration: true },
  { title: "Mean time to finish", key: "mean_flow_time", isDuration: true },
  { title: "Changeovers", key: "changeover_time", isDuration: true, optional: true },
  { title: "Orders left out", key: "unplanned_orders", optional: true },
];
/** The changes to try. They outlive the dialog, so that the user can look at the chart and come back. */
const changes = [];

/** Open the What if dialog, with the changes from its last use. */
export function openWhatIfDialog() {
  const list = el("ol.changes", { oninput: clearResult });
  const result = el("div.preview");
  const onApplied = () => {
    changes.length = 0;
    modal.close();
  };
  const applyButton = button("Apply…", () => openApplyDialog(lastComparison, onApplied), "good");
  applyButton.hidden = true;
  let editCount = 0;
  let lastComparison = null;

  function clearResult() {
    editCount++;
    applyButton.hidden = true;
    modal.error.textContent = "";
    setChildren(result);
  }

  /** Change the list as `Array.splice` does, and show it again. */
  function spliceChanges(...change) {
    changes.splice(...change);
    const changeItem = ({ kind, fields }, index) =>
      el(
        "li",
        {},
        el("b", {}, `${index + 1}. ${kind}`),
        el("div.fields.narrow", {}, fields),
        button("Remove", () => spliceChanges(index, 1), "chip"),
      );
    setChildren(list, changes.map(changeItem));
    modal.confirm.disabled = !changes.length;
    clearResult();
  }

  function add(kind) {
    spliceChanges(changes.length, 0, { kind, ...CHANGE_KINDS[kind]() });
    list.lastChild.querySelector("select, input").focus();
  }

  async function submit() {
    const editCountAtStart = editCount;
    const hasChanged = trackChanges();
    const descriptions = changes.map((each) => each.describe());
    const question = { changes: changes.map((each) => each.message()) };
    applyButton.hidden = true;
    const answer = await withProgress(result, "Planning with and without the changes…", () =>
      sendQuery("/api/what-if", question),
    ).catch(throwReworded);
    if (editCountAtStart !== editCount) return false; // The user has edited the changes meanwhile.
    const outdatedWarning = () => hasChanged() && "Orders, machines or hours have changed since this comparison.";
    lastComparison = { events: answer.events, descriptions, outdated: outdatedWarning };
    applyButton.hidden = !state.isPlanner;
    setChildren(
      result,
      outdatedNotice(outdatedWarning, () => modal.confirm.click()),
      comparisonResult(answer),
    );
    result.scrollIntoView({ block: "nearest" });
    return false;
  }

  const modal = openDialog({
    title: "What if",
    wide: true,
    body: [
      el(
        "p.muted",
        {},
        `Add one change or several, and compare. ` +
          `The plan in force stays as it is${state.isPlanner ? " until you apply them" : ""}.`,
      ),
      list,
      el(
        "p.line.wrap.adding",
        {},
        Object.keys(CHANGE_KINDS).map((kind) => button(`+ ${kind}`, () => add(kind), "chip")),
      ),
      result,
    ],
    action: "Compare",
    extra: applyButton,
    submit,
  });
  spliceChanges(0, 0);
  prepareQueryWorker();
}

/** Throw the daemon's error again, with "Change 1, " in place of a path such as "changes[1].machine: ". */
function throwReworded({ message }) {
  throw new Error(message.replace(/^changes\[(\d+)\](\.\w+)?[.:] ?/, "Change $1, "));
}

/** Return the row for one figure. Durations are rounded first, so that the difference is that of the two shown. */
function figureRow({ title, key, isDuration }, before, after, unitMs) {
  const values = [before[key], after[key]].map((value) => (isDuration ? value * unitMs : value));
  const precision = Math.max(...values) < HOUR ? SECOND : MINUTE;
  const [old, next] = values.map((value) => (isDuration ? Math.round(value / precision) * precision : value));
  const formatValue = (value) => {
    if (!isDuration) return String(value);
    return value ? formatDuration(value, { exact: true }) : "none";
  };
  const difference =
    next === old
      ? el("span.muted", {}, "same")
      : tag(next > old ? "bad" : "good", `${next > old ? "+" : "−"}${formatValue(Math.abs(next - old))}`);
  return tableRow([title, formatValue(old), el("b", {}, formatValue(next)), difference]);
}

function comparisonResult({ live, before, after, orders, notes, time_unit: timeUnit }) {
  const searchedAgain = FIGURES.some(({ key }) => live[key] !== before[key]);
  const figures = FIGURES.filter(({ key, optional }) => !optional || before[key] || after[key]);
  const rows = figures.map((figure) => figureRow(figure, before, after, TIME_UNIT_MS[timeUnit]));
  return [
    notes.map((note) => el("p.muted", {}, daemonText(`Note: ${note}`))),
    el("div.figures", {}, table(["", "Without the changes", "With the changes", "Difference"], rows)),
    searchedAgain &&
      el(
        "p.muted",
        {},
        "Both columns are planned anew, so that they differ only by the changes. " +
          `The plan in force has ${formatCount(live.late_orders, "late order")}.`,
      ),
    el(
      "h3",
      {},
      orders.length
        ? `${formatCount(orders.length, "order")} affected, worst first`
        : "No order would end at another time",
    ),
    orders.length > 0 && effectsTable(orders, timeUnit),
  ];
}

/** Ask for confirmation, and then submit the events of a comparison. */
function openApplyDialog({ events, descriptions, outdated: outdatedWarning }, onApplied) {
  openDialog({
    title: `Apply ${formatCount(descriptions.length, "change")}?`,
    body: el(
      "div.preview",
      {},
      el(
        "ul",
        {},
        descriptions.map((each) => el("li", {}, daemonText(each))),
      ),
      outdatedWarning() && notice("warn", outdatedWarning()),
      el("p.muted", {}, "This is no longer a trial: the machines get new lists at once."),
    ),
    action: "Apply",
    async submit() {
      const { acks } = await post("/api/what-if/apply", { events });
      showOutcome(`${formatCount(descriptions.length, "change")} applied`, ...acks);
      onApplied();
    },
  });
}
