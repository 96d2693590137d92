// Carries out the planner's actions on one order or on many. Rush and pin show their effect first.

import { post } from "../api.js";
import { el, setChildren } from "../dom.js";
import { previewContent } from "./action-preview.js";
import { openDialog, showToast } from "./dialog.js";
import { withoutFieldName } from "./events.js";
import { dueFields, field, numberInput, readNumber, zoneHint } from "./fields.js";
import { formatCount } from "./format.js";
import { trackChanges } from "./outdated.js";
import { state } from "./state.js";
import { refreshAfterEvent, sendQuery } from "./sync.js";
import { orderIdText } from "./text.js";

const MAX_NAMED_ORDERS = 12;
const MAX_SHOWN_SKIPS = 3;
const PREVIEW_CHECK_MS = 500;
/** Reports from the floor leave a preview true, so they renew it only this often. Its figures must be readable. */
const PREVIEW_RENEWAL_MS = 30_000;

const nameOrders = (ids) => (ids.length === 1 ? ids[0] : formatCount(ids.length, "order"));

function orderList(ids) {
  if (ids.length === 1) return null;
  const named = ids.slice(0, MAX_NAMED_ORDERS).map((id, index) => [index > 0 && ", ", orderIdText(id)]);
  const more = ids.length > MAX_NAMED_ORDERS && ` and ${ids.length - MAX_NAMED_ORDERS} more`;
  return el("p.muted.whole", {}, named, more);
}

/** Apply an action, and say that the orders now are `outcome`. Throws if it fits none of them. */
async function applyAction(action, outcome) {
  const { applied, skipped } = await post("/api/board/actions/apply", action, { timeoutS: 300 });
  refreshAfterEvent();
  const reasons = skipped.slice(0, MAX_SHOWN_SKIPS).map(({ error }) => withoutFieldName(error));
  if (!applied) throw new Error(reasons.join("; "));
  const subject = action.order_ids.length === 1 ? action.order_ids[0] : formatCount(applied, "order");
  const note = skipped.length ? `${formatCount(skipped.length, "order")} skipped: ${reasons.join("; ")}` : null;
  showToast(`${subject} ${applied === 1 ? "is" : "are"} ${outcome}`, false, note);
}

/** Apply an action that needs no question, such as "hold". */
export function applyAtOnce(action, ids, outcome) {
  return applyAction({ action, order_ids: ids }, outcome).catch(({ message, status }) =>
    showToast(`${status === 0 || status >= 500 ? "Not confirmed" : "Refused"}: ${message}`, true),
  );
}

/** Show what an action would do, and apply it on request. The preview is made again when it is outdated. */
function openPreviewDialog({ title, label, action, outcome }) {
  const waiting = "Working out the effect…";
  const result = el("div.preview.action-preview", {}, el("progress", { "aria-label": waiting }), el("p", {}, waiting));
  let isOutdated = () => true;
  let isApplying = false;
  const modal = openDialog({
    title,
    wide: true,
    body: result,
    action: label,
    async submit() {
      isApplying = true;
      try {
        await applyAction(action, outcome);
      } finally {
        isApplying = false;
      }
    },
  });

  async function showPreview() {
    const hasChanged = trackChanges();
    const { plan_id: planId } = state.plan;
    // A position counts in the list as it is when the pin arrives.
    const renewAt = Date.now() + (action.position ? 0 : PREVIEW_RENEWAL_MS);
    isOutdated = () => state.plan.plan_id !== planId && (Date.now() >= renewAt || hasChanged());
    try {
      const answer = await sendQuery("/api/board/actions/preview", action);
      if (isApplying) return;
      const isExpanded = Boolean(result.querySelector("details[open]"));
      setChildren(result, previewContent(answer, isExpanded));
      modal.confirm.disabled = false;
    } catch ({ message, status }) {
      if (isApplying) return;
      // Only a refusal blocks the action. Without a preview the planner may still go on.
      const isRefused = status === 422;
      const text = isRefused ? `This cannot be done: ${withoutFieldName(message)}` : `There is no preview: ${message}`;
      setChildren(result, el("p.error", { role: "alert" }, text));
      modal.confirm.disabled = isRefused;
    }
  }

  async function keepPreviewCurrent() {
    if (!result.isConnected) return;
    if (isOutdated() && !isApplying) await showPreview();
    setTimeout(keepPreviewCurrent, PREVIEW_CHECK_MS);
  }
  modal.confirm.disabled = true;
  keepPreviewCurrent();
}

/** Show what rushing these orders would do, and rush them on request. */
export function openRushDialog(ids) {
  const action = { action: "rush", order_ids: ids };
  openPreviewDialog({ title: `Rush ${nameOrders(ids)}?`, label: "Rush", action, outcome: "rushed" });
}

/** Show what pinning an operation would do, and pin it on request. `position` may be null. */
export function openPinPreview({ order, step }, machine, position) {
  const place = position ? `position ${position} on ${machine}` : machine;
  openPreviewDialog({
    title: `Pin step ${step + 1} of ${order.id} to ${place}?`,
    label: "Pin",
    action: { action: "pin", order_ids: [order.id], step: step + 1, machine, position },
    outcome: `pinned to ${place}`,
  });
}

/** Ask for a priority, and give it to these orders. */
export function openPriorityDialog(ids) {
  const priority = numberInput(null, { step: 1, max: 1000, required: true });
  openDialog({
    title: `Set the priority of ${nameOrders(ids)}`,
    body: el("div.fields", {}, orderList(ids), field("Priority", priority, "Higher wins. 0 is the usual one.")),
    action: "Set priority",
    submit: () =>
      applyAction(
        { action: "priority", order_ids: ids, priority: readNumber(priority) },
        `at priority ${priority.value}`,
      ),
  });
}

/** Ask for a due date, and give it to these orders. */
export function openDueDialog(ids) {
  const due = dueFields("Due", null, true);
  openDialog({
    title: `Set the due date of ${nameOrders(ids)}`,
    body: el("div.fields", {}, orderList(ids), due.fields, zoneHint()),
    action: "Set due date",
    submit: () => applyAction({ action: "due", order_ids: ids, due: due.read() }, "due at the new date"),
  });
}

/** Ask for confirmation, cancel these orders, and then call `onCancelled`. */
export function openCancelDialog(ids, onCancelled) {
  const begun = ids.filter((id) => {
    const { status, progress } = state.plan.orderById.get(id);
    return status === "running" || status === "started" || progress > 0;
  }).length;
  const warning = begun ? `, although work on ${ids.length === 1 ? "it" : begun} has begun` : "";
  const text =
    ids.length === 1
      ? `It leaves every list${warning}. To keep it for later, hold it.`
      : `They leave every list${warning}. To keep them for later, hold them.`;
  openDialog({
    title: `Cancel ${ids.length === 1 ? "order " : ""}${nameOrders(ids)}?`,
    body: el("div.preview", {}, orderList(ids), el("p", {}, text)),
    action: ids.length === 1 ? "Cancel the order" : "Cancel the orders",
    kind: "danger",
    async submit() {
      await applyAction({ action: "cancel", order_ids: ids }, "cancelled");
      onCancelled();
    },
  });
}
