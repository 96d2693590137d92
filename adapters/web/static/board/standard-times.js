// Shows the Times page: which standard times differ from the machines' reports, and the new values proposed.

import { post } from "../api.js";
import { $, el, setChildren } from "../dom.js";
import { HOUR, MINUTE } from "../duration.js";
import { openDialog, showToast, withProgress } from "./dialog.js";
import { evidenceChart } from "./evidence-chart.js";
import { capitalise, formatCount, formatMeasurement, formatNumber, formatPercent } from "./format.js";
import { patchChildren } from "./patch.js";
import { TIME_KEY_LABELS, relativeChangeTag } from "./standard-time-labels.js";
import { state, update, watch } from "./state.js";
import { createRefresher, sendQuery } from "./sync.js";
import { openTimeStudyDialog } from "./time-study.js";
import { TIME_UNIT_MS, formatDateTime, formatDay, parseInstant } from "./time.js";
import { button, notice, table, tableRow, tag } from "./widgets.js";

/** How often the review is fetched: while the page is visible, and otherwise for the badge on its link. */
const VISIBLE_POLL_MS = MINUTE;
const HIDDEN_POLL_MS = 15 * MINUTE;
const MAX_CHARTS = 12;
const GROUP_TITLES = { steady: "Steady: no drift shown", thin: "Too few reports to tell" };
const evidenceById = new Map();
const expandedGroups = new Set();
let loadError = null;
let lastRequestedAt = -Infinity;

const refreshReview = createRefresher(
  "/api/drift",
  300,
  (review) => {
    loadError = null;
    update({ review });
    loadCharts(review);
  },
  ({ message }) => {
    loadError = message;
    render();
  },
);

const driftedFindings = ({ findings }) => findings.filter(({ status }) => status === "drifted");
const fetchEvidence = ({ id }) => sendQuery(`/api/drift/${encodeURIComponent(id)}`);

/** Fetch the evidence for the first proposals one at a time, so that other users' queries need not wait for all. */
async function loadCharts(review) {
  for (const finding of driftedFindings(review).slice(0, MAX_CHARTS)) {
    if (state.page !== "times" || state.review !== review) return;
    evidenceById.set(finding.id, await fetchEvidence(finding).catch(() => null));
    render();
  }
}

const describeSubject = ({ product, step, stage, machine }) =>
  product ? `${product}, ${step}. ${stage}` : (machine ?? "The whole shop");

/**
 * Return a function that formats a value of this shop-file key.
 * Times are in the shop file's unit, but a long time between failures is easier to judge in hours.
 */
function valueFormatter(key) {
  return (value) => {
    if (value === null) return "none";
    if (key.endsWith("noise")) return formatPercent(value);
    const unit = state.review.time_unit;
    const milliseconds = value * TIME_UNIT_MS[unit];
    if (key === "time_between_failures" && milliseconds >= 10 * HOUR) {
      return `${formatNumber(milliseconds / HOUR, 0)} h`;
    }
    return `${formatMeasurement(value)} ${unit}`;
  };
}

/** Return the sentences that say which reports a finding is based on. */
function describeEvidence({ kind, key, count: reports, since, low, high, older, left_out: leftOut, summary }) {
  if (!reports) return `${summary.split("; proposed")[0]}.`;
  let noun = "run";
  if (key.startsWith("repair")) noun = "repair";
  else if (kind === "failures") noun = "breakdown";
  return [
    `From ${formatCount(reports, noun)}${since ? ` since ${formatDay(parseInstant(since))}` : ""}.`,
    low !== null &&
      high !== null &&
      ` With 95% confidence it lies between ${valueFormatter(key)(low)} and ${valueFormatter(key)(high)}.`,
    older > 0 && ` ${formatNumber(older)} from before the change are set aside.`,
    leftOut > 0 && ` ${formatNumber(leftOut)} could not be used.`,
  ];
}

/** Write the changes of these findings to the shop file. */
async function accept(findings) {
  try {
    await post("/api/drift/accept", { findings: findings.map(({ id, changes }) => ({ id, changes })) });
    showToast(
      findings.length > 1
        ? `${findings.length} proposals are in the shop file`
        : `${describeSubject(findings[0])}: the new value is in the shop file`,
    );
  } finally {
    refreshReview();
  }
}

const describeChange = ({ key, old, new: proposed }) => [
  `${valueFormatter(key)(old)} → `,
  el("b", {}, valueFormatter(key)(proposed)),
  " ",
  relativeChangeTag(old, proposed),
];

function openAcceptAllDialog() {
  const all = driftedFindings(state.review);
  const rows = all.flatMap((finding) =>
    finding.changes.map((change) =>
      tableRow([describeSubject(finding), TIME_KEY_LABELS[change.key], describeChange(change)]),
    ),
  );
  openDialog({
    title: `Accept ${formatCount(all.length, "proposal")}?`,
    wide: true,
    body: [
      table(["Where", "What", "Change"], rows),
      el("p.muted", {}, "They are written to the shop file, and open orders take the new times at once."),
    ],
    action: "Accept all",
    submit: () => accept(all),
  });
}

async function openEvidenceDialog(finding) {
  const body = el("div.preview");
  const modal = openDialog({
    title: `${describeSubject(finding)}: ${TIME_KEY_LABELS[finding.key].toLowerCase()}`,
    body,
  });
  try {
    const evidence = await withProgress(body, "Loading…", () => fetchEvidence(finding));
    setChildren(
      body,
      evidenceChart(evidence, valueFormatter(finding.key)),
      el("p", {}, describeEvidence(evidence.finding)),
    );
  } catch (error) {
    modal.error.textContent = error.message;
  }
}

/** Return the card for a drifted time. Its evidence is undefined while it loads, and null if loading failed. */
function proposalCard(finding, index) {
  const evidence = evidenceById.get(finding.id);
  const isLoading = index < MAX_CHARTS && evidence === undefined;
  async function onclick({ target }) {
    target.disabled = true;
    await accept([finding]).catch(({ message }) => showToast(`Not accepted: ${message}`, true));
    target.disabled = false;
  }
  return el(
    "article.card.proposal",
    { "data-finding": finding.id },
    el("h3", {}, describeSubject(finding)),
    finding.changes.map((change) =>
      el("p.change", {}, el("small.muted.block", {}, TIME_KEY_LABELS[change.key]), describeChange(change)),
    ),
    evidence && evidenceChart(evidence, valueFormatter(finding.key)),
    isLoading && el("div.evidence.blank.awaited"),
    el("p.muted.grow", {}, describeEvidence(finding)),
    el(
      "p.line",
      {},
      (evidence === null || index >= MAX_CHARTS) && button("Evidence", () => openEvidenceDialog(finding)),
      state.isPlanner && state.review.version && button("Accept", onclick, "primary"),
    ),
  );
}

/** Return the collapsible table of the findings with this status, or false if there are none. */
function findingGroup(status) {
  const findings = state.review.findings.filter((each) => each.status === status);
  const onclick = () => {
    if (!expandedGroups.delete(status)) expandedGroups.add(status);
    render();
  };
  const findingRow = (each) => {
    const formatValue = valueFormatter(each.key);
    const range = each.low !== null && each.high !== null && `${formatValue(each.low)} – ${formatValue(each.high)}`;
    const link = el(
      "button.inline",
      { "data-finding": each.id, onclick: () => openEvidenceDialog(each) },
      describeSubject(each),
    );
    return tableRow([
      link,
      TIME_KEY_LABELS[each.key],
      formatValue(each.stated),
      each.observed !== null && formatValue(each.observed),
      range,
      each.count,
    ]);
  };
  return (
    findings.length > 0 &&
    el(
      "section.card.folded",
      { "data-status": status },
      el(
        "button.fold",
        { "aria-expanded": String(expandedGroups.has(status)), onclick },
        `${GROUP_TITLES[status]} (${findings.length})`,
      ),
      expandedGroups.has(status) &&
        table(["Where", "What", "Shop file", "Observed", "95% range", "Reports"], findings.map(findingRow)),
    )
  );
}

function render() {
  if (state.page !== "times" || !state.plan) return;
  const { review, isPlanner } = state;
  const drifted = review ? driftedFindings(review) : [];
  patchChildren(
    $("#times-tools"),
    el("h2", {}, "Learned times"),
    el(
      "span.line.muted.grow",
      {},
      drifted.length > 0 && tag("warn", `${drifted.length} drifted`),
      review?.until && `From the machines' reports up to ${formatDateTime(parseInstant(review.until))}`,
    ),
    isPlanner && review?.version && drifted.length > 1 && button("Accept all", openAcceptAllDialog),
    isPlanner && button("Stopwatch study", () => openTimeStudyDialog(requestReview)),
  );
  const emptyText = review?.findings.length
    ? "Nothing has drifted from the shop file."
    : "Nothing to learn from yet. As machines report starts, finishes and breakdowns, " +
      "their times are held against the shop file here.";
  patchChildren(
    $("#times-notes"),
    loadError && notice("bad", capitalise(loadError)),
    isPlanner &&
      drifted.length > 0 &&
      !review.version &&
      notice("warn", "The shop file cannot be changed from here. Shop, under More, says why."),
    !drifted.length &&
      (review || !loadError) &&
      el("p.card.nothing", {}, review ? emptyText : "Reading the machines' reports…"),
  );
  patchChildren($("#proposals"), drifted.map(proposalCard));
  patchChildren($("#folds"), review && Object.keys(GROUP_TITLES).map(findingGroup));
}

function requestReview() {
  lastRequestedAt = Date.now();
  refreshReview();
}

watch(["page"], () => state.page === "times" && requestReview());
watch(["plan"], () => state.page === "times" && !state.review && !loadError && requestReview());
watch(["plan", "page", "isPlanner", "review"], render);
setInterval(() => {
  const badgeIsOld = state.isPlanner && Date.now() - lastRequestedAt > HIDDEN_POLL_MS;
  if (state.page === "times" || badgeIsOld) requestReview();
}, VISIBLE_POLL_MS);
