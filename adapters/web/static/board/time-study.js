// Shows the stopwatch study: previews a file of samples, and writes its standard times to the shop file.

import { post } from "../api.js";
import { el, setChildren } from "../dom.js";
import { openDialog, showToast } from "./dialog.js";
import { field, filePicker, select } from "./fields.js";
import { formatCount, formatMeasurement, formatPercent } from "./format.js";
import { TIME_KEY_LABELS, relativeChangeTag } from "./standard-time-labels.js";
import { sendQuery } from "./sync.js";
import { createTableOptions } from "./table-options.js";
import { notice, table, tableRow, tag } from "./widgets.js";

/** The daemon's messages name command-line options. These replacements make them name the dialog's fields. */
const OPTION_REWORDINGS = [
  [/give --time-unit( s, min or h)?/g, "choose a unit"],
  [/with --column ".*=\w+"/g, "under Columns"],
  [/--column: /g, ""],
  [/give --encoding/g, "name the encoding"],
  [/--sheet picks another/g, "name another sheet to read that one"],
  [/(give )?--clock m:s/g, "minutes:seconds"],
  [/(give )?--clock h:m/g, "hours:minutes"],
  [/--decimal (point|comma)/g, "a decimal $1"],
  [/--(rating|allowance|sheet|encoding)\b/g, "the $1"],
];
const TYPING_DELAY_MS = 400;
const rewordOptions = (text) =>
  OPTION_REWORDINGS.reduce((result, [option, words]) => result.replace(option, words), text);

/** Open the dialog for a stopwatch study. `onSaved` is called after the times have been written. */
export function openTimeStudyDialog(onSaved) {
  const studyOptions = {
    time_unit: [
      "Unit",
      select([
        ["", "As in the file"],
        ["s", "Seconds"],
        ["min", "Minutes"],
        ["h", "Hours"],
      ]),
    ],
    rating: ["Rating", el("input", { placeholder: "100%" })],
    allowance: ["Allowance A", el("input", { placeholder: "0%" })],
    formula: [
      "Standard time",
      select([
        ["", "× (1 + A)"],
        ["divide", "÷ (1 − A)"],
      ]),
    ],
    sigma: [
      "Control limits",
      select([
        ["", "2 sigma"],
        ["3", "3 sigma"],
      ]),
    ],
    keep_outliers: [
      "Outliers",
      select([
        ["", "Leave out"],
        ["true", "Keep"],
      ]),
    ],
    clock: [
      "1:30 means",
      select([
        ["", "Choose…"],
        ["m:s", "Minutes:seconds"],
        ["h:m", "Hours:minutes"],
      ]),
    ],
  };
  const fields = Object.entries(studyOptions).map(([name, [label, control]]) => ({
    name,
    control,
    element: field(label, control),
  }));
  // It is hidden until a message from the daemon names it.
  const clock = fields.find(({ name }) => name === "clock");
  const reading = createTableOptions(preview);
  const result = el("div.preview");
  let file = null;
  let previewed = null;
  let latestRequest = 0;

  function oninput() {
    const requestNumber = ++latestRequest;
    modal.confirm.disabled = true;
    setTimeout(() => requestNumber === latestRequest && preview(), TYPING_DELAY_MS);
  }

  function pick(picked) {
    file = picked;
    clock.control.value = "";
    clock.element.hidden = true;
    reading.reset();
    preview();
  }

  /** Show the study of the file with the current options. The result of an older request is dropped. */
  async function preview() {
    const requestNumber = ++latestRequest;
    modal.confirm.disabled = true;
    modal.error.textContent = "";
    if (!file) return;
    const given = fields
      .filter(({ control }) => control.value.trim())
      .map(({ name, control }) => [name, control.value.trim()]);
    const query = new URLSearchParams([["name", file.name], ...given, ...reading.toQuery()]);
    setChildren(result, el("p.muted", {}, "Reading…"));
    const study = await sendQuery(`/api/timestudy?${query}`, file).catch(({ message }) => ({
      error: message,
      notes: [],
    }));
    const layout = await post(`/api/timestudy/columns?${query}`, file).catch(() => ({ columns: [], fields: [] }));
    if (requestNumber !== latestRequest) return;
    const messages = [study.error, ...study.notes].join(" ");
    const isNamed = (option) => messages.includes(`--${option}`);
    if (isNamed("clock")) clock.element.hidden = false;
    const options = ["decimal", "sheet", "encoding"].filter(isNamed);
    reading.show({ ...layout, options, needs_mapping: isNamed("column") });
    modal.error.textContent = rewordOptions(study.error ?? "");
    setChildren(
      result,
      study.notes.map((note) => el("p.muted", {}, rewordOptions(note))),
      !study.error && studyTables(study),
    );
    if (study.error) return;
    previewed = { query, study };
    modal.confirm.textContent = `Write ${formatCount(study.changes.length, "time")} to the shop file`;
    modal.confirm.disabled = !study.changes.length || !study.version;
  }

  const modal = openDialog({
    title: "Stopwatch study",
    wide: true,
    body: [
      el(
        "p.muted",
        {},
        "A CSV or xlsx file with the columns product, stage and time, one sample a row. " +
          "Nothing changes until you write the times.",
      ),
      el("div.options", {}, field("File", filePicker(pick))),
      el(
        "div.fields.narrow.options",
        { oninput },
        fields.map(({ element }) => element),
        reading.options,
      ),
      reading.columns,
      result,
    ],
    action: "Write to the shop file",
    async submit() {
      const { query, study } = previewed;
      await sendQuery(`/api/timestudy?${query}&${new URLSearchParams({ write: true, version: study.version })}`, file);
      showToast(`${formatCount(study.changes.length, "standard time")} written to the shop file`);
      onSaved();
    },
  });
  pick(null);
}

/** Return the notes on one step's samples: whether there are enough, whether they are normal, and the outliers. */
function timingRemarks({ outliers, more_needed: needed, normality, used, samples }) {
  const outlierText = outliers
    .map(({ place, time }) => `${formatMeasurement(time)} in ${place.match(/\((cell .+)\)$/)?.[1] ?? place}`)
    .join("; ");
  return [
    el(
      "span.line.wrap",
      {},
      needed > 0 ? tag("warn", `thin: take ${needed} more`) : tag("good", "enough"),
      normality?.normal === false && tag("warn", "not normal"),
    ),
    outliers.length > 0 &&
      el(
        "small.muted.block",
        {},
        `${formatCount(outliers.length, "outlier")} ${used < samples ? "left out" : "kept"}: ${outlierText}`,
      ),
  ];
}

function studyTables({ timings, changes, time_unit: unit, shop_time_unit: shopUnit, version }) {
  const stepLabel = ({ product, step, stage, machine, key }) => [
    el("b", {}, product),
    `, ${step}. ${stage}`,
    machine && ` on ${machine}`,
    key !== "per_unit" && el("small.muted.block", {}, TIME_KEY_LABELS[key]),
  ];
  const timingRows = timings.map((each) =>
    tableRow([
      stepLabel(each),
      each.used < each.samples ? `${each.used} of ${each.samples}` : each.used,
      formatMeasurement(each.mean),
      formatPercent(each.rating),
      formatMeasurement(each.normal_time),
      `${formatMeasurement(each.allowance * 100)}%`,
      el("b", {}, formatMeasurement(each.standard_time)),
      timingRemarks(each),
    ]),
  );
  const changeRows = changes.map((each) =>
    tableRow([
      stepLabel(each),
      each.old === null ? "none" : formatMeasurement(each.old),
      el("b", {}, formatMeasurement(each.new)),
      relativeChangeTag(each.old, each.new),
    ]),
  );
  return [
    el("h3", {}, `The study, in ${unit}`),
    table(["Step", "Samples", "Mean", "Rating", "Normal", "Allowance", "Standard", ""], timingRows),
    el("h3", {}, `In the shop file, in ${shopUnit}`),
    table(["Step", "Now", "New", ""], changeRows),
    !version && notice("warn", "The shop file cannot be changed from here. Shop, under More, says why."),
  ];
}
