// The plan as a file, and the methods side by side.

import { post } from "../api.js";
import { el, fill } from "../dom.js";
import { length } from "./time.js";
import { dialog, download, field, percent, row, select, table, tag, whileBusy } from "./widgets.js";

export function exportDialog() {
  const form = select([
    ["xlsx", "Workbook (xlsx): operations, orders and figures"],
    ["csv", "Table (CSV): operations"],
    ["svg", "Gantt chart (SVG)"],
  ]);
  dialog({
    title: "Export the plan",
    body: field("Format", form),
    action: "Download",
    submit: () => download(`/api/plan.${form.value}`),
  });
}

export function compareDialog() {
  const seconds = select([["0.1", "0.1 s"], ["0.5", "0.5 s"], ["2", "2 s"], ["5", "5 s"]], "0.5");
  const result = el("div.preview");
  dialog({
    title: "Compare methods",
    wide: true,
    body: [
      el("p.muted", {}, "Each method plans the open orders afresh, around started work and pins. The plan in force does not change."),
      el("div.line.options", {}, field("Time for each method", seconds)),
      result,
    ],
    action: "Compare",
    async submit() {
      const compare = () => post("/api/board/compare", { seconds: Number(seconds.value) }, { seconds: 300 });
      fill(result, comparison(await whileBusy(result, "Running each method in turn…", compare)));
      return false;
    },
  });
}

function comparison({ plan_id: id, objective, methods }) {
  const longest = Math.max(...methods.map(({ makespan }) => makespan));
  const names = { "in force": `Plan ${id}, in force`, fcfs: "fcfs (first come)" };
  const rows = methods.map((each) =>
    row([
      [el("b", {}, names[each.method] ?? each.method), " ", each.best && tag("good", "best")],
      el("span.line", {}, el("meter", { value: each.makespan, max: longest }), length(each.makespan)),
      each.late_orders,
      each.tardiness ? length(each.tardiness) : "none",
      length(each.flow_time),
      percent(each.utilisation),
      each.seconds === null ? "" : `${each.seconds.toFixed(2)} s`,
    ]),
  );
  const order = objective === "default" ? "lateness weighted by priority, then makespan, then flow time" : objective;
  return [
    table(["Method", "Makespan", "Late orders", "Total lateness", "Mean flow time", "Utilisation", "Run time"], rows),
    el("p.muted", {}, `Best goes by ${order}. The plan in force also avoids moving work that people have seen.`),
  ];
}
