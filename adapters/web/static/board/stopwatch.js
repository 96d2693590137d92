// A file of stopwatch samples: the study of it, and then writing its standard times to the shop file.

import { el, fill } from "../dom.js";
import { ask } from "./feed.js";
import { KEYS, count, dialog, field, figure, filePicker, percent, row, select, shift, table, tag, toast } from "./widgets.js";

/** The daemon names the command line's options. Here each is a field, and the rarer ones appear when they are named. */
const WORDING = [
  [/give --time-unit( s, min or h)?/g, "choose a unit"],
  [/give --encoding/g, "name the encoding"],
  [/--sheet picks another/g, "name another sheet to read that one"],
  [/(give )?--clock m:s/g, "minutes:seconds"],
  [/(give )?--clock h:m/g, "hours:minutes"],
  [/--decimal (point|comma)/g, "a decimal $1"],
  [/--(rating|allowance|sheet|encoding)\b/g, "the $1"],
];
const TYPING = 400;
const reworded = (text) => WORDING.reduce((result, [option, words]) => result.replace(option, words), text);

export function stopwatchDialog(written) {
  const usual = {
    time_unit: ["Unit", select([["", "As in the file"], ["s", "Seconds"], ["min", "Minutes"], ["h", "Hours"]])],
    rating: ["Rating", el("input", { placeholder: "100%" })],
    allowance: ["Allowance A", el("input", { placeholder: "0%" })],
    formula: ["Standard time", select([["", "× (1 + A)"], ["divide", "÷ (1 − A)"]])],
    sigma: ["Control limits", select([["", "2 sigma"], ["3", "3 sigma"]])],
    keep_outliers: ["Outliers", select([["", "Leave out"], ["true", "Keep"]])],
  };
  const rare = {
    clock: ["1:30 means", select([["", "Choose…"], ["m:s", "Minutes:seconds"], ["h:m", "Hours:minutes"]])],
    decimal: ["Decimals", select([["", "Choose…"], ["point", "Point: 1,234.5"], ["comma", "Comma: 1.234,5"]])],
    sheet: ["Sheet", el("input", { placeholder: "Its name" })],
    encoding: ["Encoding", el("input", { placeholder: "Such as cp1251" })],
  };
  const fields = Object.entries({ ...usual, ...rare }).map(([name, [label, control]]) => ({ name, control, element: field(label, control) }));
  const result = el("div.preview");
  let [file, reviewed, asked] = [null, null, 0];

  function oninput() {
    const turn = ++asked;
    box.confirm.disabled = true;
    setTimeout(() => turn === asked && preview(), TYPING);
  }

  function pick(picked) {
    file = picked;
    for (const { name, control, element } of fields) if (name in rare) [control.value, element.hidden] = ["", true];
    preview();
  }

  async function preview() {
    const turn = ++asked;
    box.confirm.disabled = true;
    box.error.textContent = "";
    if (!file) return;
    const given = fields.filter(({ control }) => control.value.trim()).map(({ name, control }) => [name, control.value.trim()]);
    const query = new URLSearchParams([["name", file.name], ...given]);
    fill(result, el("p.muted", {}, "Reading…"));
    const study = await ask(`/api/timestudy?${query}`, file).catch(({ message }) => ({ error: message, notes: [] }));
    if (turn !== asked) return;
    const said = [study.error, ...study.notes].join(" ");
    for (const { name, element } of fields) if (said.includes(`--${name}`)) element.hidden = false;
    box.error.textContent = reworded(study.error ?? "");
    fill(result, study.notes.map((note) => el("p.muted", {}, reworded(note))), !study.error && findings(study));
    if (study.error) return;
    reviewed = { query, study };
    box.confirm.textContent = `Write ${count(study.changes.length, "time")} to the shop file`;
    box.confirm.disabled = !study.changes.length || !study.version;
  }

  const box = dialog({
    title: "Stopwatch study",
    wide: true,
    body: [
      el("p.muted", {}, "A CSV or xlsx file with the columns product, stage and time, one sample a row. Nothing changes until you write the times."),
      el("div.options", {}, field("File", filePicker(pick))),
      el("div.fields.narrow.options", { oninput }, fields.map(({ element }) => element)),
      result,
    ],
    action: "Write to the shop file",
    async submit() {
      const { query, study } = reviewed;
      await ask(`/api/timestudy?${query}&${new URLSearchParams({ write: true, version: study.version })}`, file);
      toast(`${count(study.changes.length, "standard time")} written to the shop file`);
      written();
    },
  });
  pick(null);
}

function remarks({ outliers, more_needed: needed, normality, used, samples }) {
  const named = outliers.map(({ place, time }) => `${figure(time)} in ${place.match(/\((cell .+)\)$/)?.[1] ?? place}`).join("; ");
  return [
    el("span.line.wrap", {}, needed > 0 ? tag("warn", `thin: take ${needed} more`) : tag("good", "enough"), normality?.normal === false && tag("warn", "not normal")),
    outliers.length > 0 && el("small.muted.block", {}, `${count(outliers.length, "outlier")} ${used < samples ? "left out" : "kept"}: ${named}`),
  ];
}

function findings({ timings, changes, time_unit: unit, shop_time_unit: shopUnit, version }) {
  const where = ({ product, step, stage, machine, key }) => [el("b", {}, product), `, ${step}. ${stage}`, machine && ` on ${machine}`, key !== "per_unit" && el("small.muted.block", {}, KEYS[key])];
  const studied = timings.map((each) =>
    row([
      where(each), each.used < each.samples ? `${each.used} of ${each.samples}` : each.used,
      figure(each.mean), percent(each.rating), figure(each.normal_time), `${figure(each.allowance * 100)}%`, el("b", {}, figure(each.standard_time)), remarks(each),
    ]),
  );
  const written = changes.map((each) => row([where(each), each.old === null ? "none" : figure(each.old), el("b", {}, figure(each.new)), shift(each.old, each.new)]));
  return [
    el("h3", {}, `The study, in ${unit}`),
    table(["Step", "Samples", "Mean", "Rating", "Normal", "Allowance", "Standard", ""], studied),
    el("h3", {}, `In the shop file, in ${shopUnit}`),
    table(["Step", "Now", "New", ""], written),
    !version && el("div.notice.warn", {}, el("p", {}, "The shop file cannot be changed from here. Shop, under More, says why.")),
  ];
}
