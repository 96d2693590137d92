// Shows how a quote or a what-if would affect each order.

import { el } from "../dom.js";
import { formatDuration } from "../duration.js";
import { orderIdText } from "./text.js";
import { TIME_UNIT_MS, formatDateTime, formatDueDate, parseInstant } from "./time.js";
import { button, table, tableRow, tag } from "./widgets.js";

const ROWS_AT_FIRST = 12;
const NO_END_LABELS = { held: "on hold", unplanned: "cannot be planned", absent: "–" };

/** Return the tags that say what becomes of one order. `unitMs` is the length of the answer's time unit. */
function outcomeTags(effect, unitMs) {
  if (effect.new_status === "absent") return tag("", effect.change);
  if (effect.new_status === "held") return tag("warn", "held");
  if (effect.new_status !== "planned") return tag("bad", "unplanned");
  const before = effect.old_lateness * unitMs;
  const after = effect.new_lateness * unitMs;
  const joinsPlan = effect.old_status !== "planned";
  const joinTag = joinsPlan && [tag("info", effect.change ?? "planned again"), " "];
  if (effect.turns_late) return [joinTag, tag("bad", `${joinsPlan ? "" : "turns "}${formatDuration(after)} late`)];
  if (after > 0) {
    return tag(after > before ? "warn" : "", `${formatDuration(after)} late, was ${formatDuration(before)}`);
  }
  return [joinTag, before > 0 && tag("good", "now on time")];
}

/** Return the table of effects, which arrive worst first. A long table is cut short, with a button for the rest. */
export function effectsTable(effects, timeUnit, endTitles = ["Ends without", "Ends with"]) {
  const unit = TIME_UNIT_MS[timeUnit];
  const endCell = (text, status) =>
    text ? formatDateTime(parseInstant(text)) : el("span.muted", {}, NO_END_LABELS[status]);
  const effectRow = (each) =>
    tableRow([
      [el("b", {}, orderIdText(each.order_id)), " ", el("small.muted.block", {}, `${each.quantity} × ${each.product}`)],
      each.due && formatDueDate(parseInstant(each.due)),
      endCell(each.old_end, each.old_status),
      endCell(each.new_end, each.new_status),
      Boolean(each.delay) && `${formatDuration(each.delay * unit)} ${each.delay > 0 ? "later" : "sooner"}`,
      outcomeTags(each, unit),
    ]);
  const firstEffects = effects.length > ROWS_AT_FIRST + 2 ? effects.slice(0, ROWS_AT_FIRST) : effects;
  const element = table(["Order", "Due", ...endTitles, "Moves", ""], firstEffects.map(effectRow));
  const showAll = ({ target }) => {
    element.tBodies[0].append(...effects.slice(firstEffects.length).map(effectRow));
    target.remove();
  };
  return el(
    "div.effects",
    {},
    element,
    firstEffects !== effects && button(`Show all ${effects.length} orders`, showAll, "chip"),
  );
}
