// The plan as a file, and the methods side by side.

import { post } from "../api.js";
import { el, fill } from "../dom.js";
import { length } from "./time.js";
import { dialog, field, percent, row, select, table, tag } from "./widgets.js";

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
    async submit() {
      const answer = await fetch(`/api/plan.${form.value}`).catch(() => null);
      if (!answer?.ok) throw new Error((await answer?.json().catch(() => null))?.error ?? "the daemon does not answer");
      const [, name] = answer.headers.get("content-disposition").match(/"(.*)"/);
      const href = URL.createObjectURL(await answer.blob());
      el("a", { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    },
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
      fill(result, el("progress", { "aria-label": "Comparing" }));
      try {
        fill(result, comparison(await post("/api/board/compare", { seconds: Number(seconds.value) }, { seconds: 300 })));
      } catch (refusal) {
        fill(result);
        throw refusal;
      }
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
