// Changes tried on a copy of the floor, and applied only on request.

import { post } from "../api.js";
import { el, fill } from "../dom.js";
import { CHANGES } from "./changes.js";
import { effectsTable, outdatedNotice, watchPremises } from "./effects.js";
import { ask, getReady } from "./feed.js";
import { state } from "./state.js";
import { SECOND, UNITS, length } from "./time.js";
import { button, count, dialog, row, table, tag, toast, whileBusy } from "./widgets.js";

const FIGURES = [
  ["Late orders", "late_orders"],
  ["Total lateness", "tardiness", true],
  ["Makespan", "makespan", true],
  ["Mean flow time", "mean_flow_time", true],
  ["Changeovers", "changeover_time", true],
  ["Orders left out", "unplanned_orders"],
];
/** The list outlives the dialog, so that a planner can look at the chart and come back. */
const changes = [];

export function whatIfDialog() {
  const [list, result] = [el("ol.changes", { oninput: forget }), el("div.preview")];
  const apply = Object.assign(button("Apply…", () => applyForm(tried, () => (changes.splice(0), box.close())), "good"), { hidden: true });
  let [edits, tried] = [0, null];

  function forget() {
    edits++;
    apply.hidden = true;
    box.error.textContent = "";
    fill(result);
  }

  function splice(...change) {
    changes.splice(...change);
    const line = ({ kind, fields }, index) =>
      el("li", {}, el("b", {}, `${index + 1}. ${kind}`), el("div.fields.narrow", {}, fields), button("Remove", () => splice(index, 1), "chip"));
    fill(list, changes.map(line));
    box.confirm.disabled = !changes.length;
    forget();
  }

  function add(kind) {
    splice(changes.length, 0, { kind, ...CHANGES[kind]() });
    list.lastChild.querySelector("select, input").focus();
  }

  async function submit() {
    const [turn, hasChanged, words] = [edits, watchPremises(), changes.map((each) => each.words())];
    const question = { changes: changes.map((each) => each.message()) };
    apply.hidden = true;
    const answer = await whileBusy(result, "Planning with and without the changes…", () => ask("/api/what-if", question)).catch(reworded);
    if (turn !== edits) return false;
    const outdated = () => hasChanged() && "Orders, machines or hours have changed since this comparison.";
    tried = { events: answer.events, words, outdated };
    apply.hidden = !state.planner;
    fill(result, outdatedNotice(outdated, () => box.confirm.click()), comparison(answer));
    result.scrollIntoView({ block: "nearest" });
    return false;
  }

  const box = dialog({
    title: "What if",
    wide: true,
    body: [
      el("p.muted", {}, `Add one change or several, and compare. The plan in force stays as it is${state.planner ? " until you apply them" : ""}.`),
      list,
      el("p.line.wrap.adding", {}, Object.keys(CHANGES).map((kind) => button(`+ ${kind}`, () => add(kind), "chip"))),
      result,
    ],
    action: "Compare",
    extra: apply,
    submit,
  });
  splice(0, 0);
  getReady();
}

function reworded({ message }) {
  throw new Error(message.replace(/^changes\[(\d+)\](\.\w+)?[.:] ?/, "Change $1, "));
}

function comparison({ live, before, after, difference, orders, time_unit: timeUnit }) {
  const unit = UNITS[timeUnit];
  const searched = FIGURES.some(([, key]) => live[key] !== before[key]);
  const rows = FIGURES.filter(([, key], index) => index < 4 || live[key] || after[key]).map(([title, key, timed]) => {
    const shown = (value) => (timed ? (value ? length(value * unit) : "none") : Math.abs(value));
    const change = timed && Math.abs(difference[key] * unit) < SECOND ? 0 : difference[key];
    const verdict = change ? tag(change > 0 ? "bad" : "good", `${change > 0 ? "+" : "−"}${shown(change)}`) : el("span.muted", {}, "same");
    return row([title, shown(live[key]), ...(searched ? [shown(before[key])] : []), el("b", {}, shown(after[key])), verdict]);
  });
  return [
    el("div.figures", {}, table(["", "Plan in force", ...(searched ? ["Searched again"] : []), "With the changes", "Difference"], rows)),
    searched && el("p.muted", {}, "More search finds another plan even without the changes. The difference is counted from that one, so it shows the changes alone."),
    el("h3", {}, orders.length ? `${count(orders.length, "order")} affected, worst first` : "No order would end at another time"),
    orders.length > 0 && effectsTable(orders, timeUnit),
  ];
}

function applyForm({ events, words, outdated }, done) {
  dialog({
    title: `Apply ${count(words.length, "change")}?`,
    body: el(
      "div.preview", {},
      el("ul", {}, words.map((each) => el("li", {}, each))),
      outdated() && el("div.notice.warn", {}, el("p", {}, outdated())),
      el("p.muted", {}, "This is no longer a trial: the machines get new lists at once."),
    ),
    action: "Apply",
    async submit() {
      await post("/api/what-if/apply", { events });
      toast(`${count(words.length, "change")} applied`);
      done();
    },
  });
}
