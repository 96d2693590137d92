// The shop file's times against what the machines have reported: what has drifted, and the value that is proposed.

import { post } from "../api.js";
import { $, el, fill } from "../dom.js";
import { evidenceChart } from "./evidence.js";
import { ask, fetcher } from "./feed.js";
import { state, update, watch } from "./state.js";
import { stopwatchDialog } from "./stopwatch.js";
import { HOUR, MINUTE, UNITS, day, instantOf, moment } from "./time.js";
import { KEYS, button, count, dialog, figure, number, percent, refill, row, sentence, shift, table, tag, toast, whileBusy } from "./widgets.js";

/** How often it is asked for while it is shown, and else for the number on its tab. */
const [SHOWN_BEAT, HIDDEN_BEAT] = [MINUTE, 15 * MINUTE];
const CHARTED = 12;
const FOLDS = { steady: "Steady: no drift shown", thin: "Too few reports to tell" };
const [charts, unfolded] = [new Map(), new Set()];
let [error, asked] = [null, -Infinity];

const refresh = fetcher(
  "/api/drift", 300,
  (review) => ((error = null), update({ review }), loadCharts(review)),
  ({ message }) => ((error = message), show()),
);

const proposals = ({ findings }) => findings.filter(({ status }) => status === "drifted");
const evidenceOf = ({ id }) => ask(`/api/drift/${encodeURIComponent(id)}`);

/** One after the other, so that another planner's question need not wait for them all. */
async function loadCharts(review) {
  for (const finding of proposals(review).slice(0, CHARTED)) {
    if (state.page !== "times" || state.review !== review) return;
    charts.set(finding.id, await evidenceOf(finding).catch(() => null));
    show();
  }
}

const subject = ({ product, step, stage, machine }) => (product ? `${product}, ${step}. ${stage}` : (machine ?? "The whole shop"));

/** A step's times are in the shop file's unit. Thousands of minutes between failures are easier to judge in hours. */
const wording = (key) => (value) => {
  const unit = state.review.time_unit;
  if (value === null) return "none";
  if (key.endsWith("noise")) return percent(value);
  return key === "time_between_failures" && value * UNITS[unit] >= 10 * HOUR ? `${number((value * UNITS[unit]) / HOUR, 0)} h` : `${figure(value)} ${unit}`;
};

function grounds({ kind, key, count: reports, since, low, high, older, left_out: leftOut, summary }) {
  if (!reports) return `${summary.split("; proposed")[0]}.`;
  const noun = key.startsWith("repair") ? "repair" : kind === "failures" ? "breakdown" : "run";
  return [
    `From ${count(reports, noun)}${since ? ` since ${day(instantOf(since))}` : ""}.`,
    low !== null && high !== null && ` With 95% confidence it lies between ${wording(key)(low)} and ${wording(key)(high)}.`,
    older > 0 && ` ${number(older)} from before the change are set aside.`,
    leftOut > 0 && ` ${number(leftOut)} could not be used.`,
  ];
}

async function accept(findings) {
  try {
    await post("/api/drift/accept", { findings: findings.map(({ id, changes }) => ({ id, changes })) });
    toast(findings.length > 1 ? `${findings.length} proposals are in the shop file` : `${subject(findings[0])}: the new value is in the shop file`);
  } finally {
    refresh();
  }
}

const changed = ({ key, old, new: proposed }) => [`${wording(key)(old)} → `, el("b", {}, wording(key)(proposed)), " ", shift(old, proposed)];

function acceptAllForm() {
  const all = proposals(state.review);
  const rows = all.flatMap((finding) => finding.changes.map((change) => row([subject(finding), KEYS[change.key], changed(change)])));
  dialog({
    title: `Accept ${count(all.length, "proposal")}?`,
    wide: true,
    body: [table(["Where", "What", "Change"], rows), el("p.muted", {}, "They are written to the shop file, and open orders take the new times at once.")],
    action: "Accept all",
    submit: () => accept(all),
  });
}

async function evidenceDialog(finding) {
  const body = el("div.preview");
  const box = dialog({ title: `${subject(finding)}: ${KEYS[finding.key].toLowerCase()}`, body });
  try {
    const evidence = await whileBusy(body, "Loading…", () => evidenceOf(finding));
    fill(body, evidenceChart(evidence, wording(finding.key)), el("p", {}, grounds(evidence.finding)));
  } catch (refusal) {
    box.error.textContent = refusal.message;
  }
}

function proposal(finding, index) {
  const evidence = charts.get(finding.id);
  async function onclick({ target }) {
    target.disabled = true;
    await accept([finding]).catch(({ message }) => toast(`Not accepted: ${message}`, true));
    target.disabled = false;
  }
  return el(
    "article.card.proposal", { "data-finding": finding.id },
    el("h3", {}, subject(finding)),
    finding.changes.map((change) => el("p.change", {}, el("small.muted.block", {}, KEYS[change.key]), changed(change))),
    evidence ? evidenceChart(evidence, wording(finding.key)) : index < CHARTED && evidence === undefined && el("div.evidence.blank.awaited"),
    el("p.muted.grow", {}, grounds(finding)),
    el(
      "p.line", {},
      (evidence === null || index >= CHARTED) && button("Evidence", () => evidenceDialog(finding)),
      state.planner && state.review.version && button("Accept", onclick, "primary"),
    ),
  );
}

function fold(status) {
  const findings = state.review.findings.filter((each) => each.status === status);
  const onclick = () => (unfolded.delete(status) || unfolded.add(status), show());
  const line = (each) => {
    const worded = wording(each.key);
    const range = each.low !== null && each.high !== null && `${worded(each.low)} – ${worded(each.high)}`;
    const link = el("button.inline", { "data-finding": each.id, onclick: () => evidenceDialog(each) }, subject(each));
    return row([link, KEYS[each.key], worded(each.stated), each.observed !== null && worded(each.observed), range, each.count]);
  };
  return findings.length > 0 && el(
    "section.card.folded", { "data-status": status },
    el("button.fold", { "aria-expanded": String(unfolded.has(status)), onclick }, `${FOLDS[status]} (${findings.length})`),
    unfolded.has(status) && table(["Where", "What", "Shop file", "Observed", "95% range", "Reports"], findings.map(line)),
  );
}

function show() {
  if (state.page !== "times" || !state.plan) return;
  const { review, planner } = state;
  const drifted = review ? proposals(review) : [];
  refill(
    $("#times-tools"),
    el("h2", {}, "Learned times"),
    el("span.line.muted.grow", {}, drifted.length > 0 && tag("warn", `${drifted.length} drifted`), review?.until && `From the machines' reports up to ${moment(instantOf(review.until))}`),
    planner && review?.version && drifted.length > 1 && button("Accept all", acceptAllForm),
    planner && button("Stopwatch study", () => stopwatchDialog(renew)),
  );
  const quiet = review?.findings.length ? "Nothing has drifted from the shop file." : "Nothing to learn from yet. As machines report starts, finishes and breakdowns, their times are held against the shop file here.";
  refill(
    $("#times-notes"),
    error && el("div.notice.bad", {}, el("p", {}, sentence(error))),
    planner && drifted.length > 0 && !review.version && el("div.notice.warn", {}, el("p", {}, "The shop file cannot be changed from here. Shop, under More, says why.")),
    !drifted.length && (review || !error) && el("p.card.nothing", {}, review ? quiet : "Reading the machines' reports…"),
  );
  refill($("#proposals"), drifted.map(proposal));
  refill($("#folds"), review && Object.keys(FOLDS).map(fold));
}

function renew() {
  asked = Date.now();
  refresh();
}

watch(["page"], () => state.page === "times" && renew());
watch(["plan"], () => state.page === "times" && !state.review && !error && renew());
watch(["plan", "page", "planner", "review"], show);
setInterval(() => (state.page === "times" || (state.planner && Date.now() - asked > HIDDEN_BEAT)) && renew(), SHOWN_BEAT);
