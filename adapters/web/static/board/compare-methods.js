// Shows the dialog that compares the solver methods on the open orders.

import { post } from "../api.js";
import { el, setChildren } from "../dom.js";
import { formatDuration } from "../duration.js";
import { openDialog, withProgress } from "./dialog.js";
import { field, select } from "./fields.js";
import { formatPercent } from "./format.js";
import { table, tableRow, tag } from "./widgets.js";

/** Open the dialog that runs each method and shows the results beside the plan in force. */
export function openCompareDialog() {
  const seconds = select(
    [
      ["0.1", "0.1 s"],
      ["0.5", "0.5 s"],
      ["2", "2 s"],
      ["5", "5 s"],
    ],
    "0.5",
  );
  const result = el("div.preview");
  openDialog({
    title: "Compare methods",
    wide: true,
    body: [
      el(
        "p.muted",
        {},
        "Each method plans the open orders afresh, around started work and pins. The plan in force does not change.",
      ),
      el("div.line.options", {}, field("Time for each method", seconds)),
      result,
    ],
    action: "Compare",
    async submit() {
      const compare = () => post("/api/board/compare", { seconds: Number(seconds.value) }, { timeoutS: 300 });
      setChildren(result, comparisonTable(await withProgress(result, "Running each method in turn…", compare)));
      return false;
    },
  });
}

function comparisonTable({ plan_id: id, objective, methods }) {
  const longest = Math.max(...methods.map(({ makespan }) => makespan));
  const names = { "in force": `Plan ${id}, in force`, fcfs: "fcfs (first come)" };
  const rows = methods.map((each) =>
    tableRow([
      [el("b", {}, names[each.method] ?? each.method), " ", each.best && tag("good", "best")],
      el("span.line", {}, el("meter", { value: each.makespan, max: longest }), formatDuration(each.makespan)),
      each.late_orders,
      each.tardiness ? formatDuration(each.tardiness) : "none",
      formatDuration(each.flow_time),
      formatPercent(each.utilisation),
      each.seconds === null ? "" : `${each.seconds.toFixed(2)} s`,
    ]),
  );
  const criteria = objective === "default" ? "lateness weighted by priority, then makespan, then flow time" : objective;
  return [
    table(["Method", "Makespan", "Late orders", "Total lateness", "Mean flow time", "Utilisation", "Run time"], rows),
    el("p.muted", {}, `Best goes by ${criteria}. The plan in force also avoids moving work that people have seen.`),
  ];
}
