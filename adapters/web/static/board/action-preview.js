// Shows what an action would do: first to its own orders, and then to the others.

import { el } from "../dom.js";
import { MINUTE, formatDuration } from "../duration.js";
import { withoutFieldName } from "./events.js";
import { formatCount } from "./format.js";
import { effectsTable } from "./order-effects.js";
import { orderIdText } from "./text.js";
import { TIME_UNIT_MS, formatDateTime, parseInstant } from "./time.js";
import { notice } from "./widgets.js";

const END_TITLES = ["Ends now", "Would end"];
const turnsOnTime = (effect) => effect.old_lateness > 0 && effect.new_status === "planned" && !effect.new_lateness;
const turnsUnplanned = (effect) => effect.new_status === "unplanned" && effect.old_status !== "unplanned";

/** Return the elements for the daemon's answer. `isExpanded` opens the list of orders that only move. */
export function previewContent({ before, after, chosen, others, skipped, time_unit: timeUnit }, isExpanded) {
  const unitMs = TIME_UNIT_MS[timeUnit];
  const harmed = others.filter((each) => each.turns_late || turnsUnplanned(each));
  const saved = others.filter(turnsOnTime);
  const decided = new Set([...harmed, ...saved]);
  const moved = others.filter((each) => !decided.has(each) && Math.abs(each.delay * unitMs) >= MINUTE);
  const listOf = (effects) => effectsTable(effects, timeUnit, END_TITLES);
  return [
    el(
      "div.offers",
      {},
      chosen.length === 1 ? ownOutcome(chosen[0], unitMs) : ownOutcomes(chosen),
      othersOutcome(harmed, saved, before, after, unitMs),
    ),
    skipped.length > 0 &&
      notice("warn", `${formatCount(skipped.length, "order")} left out: ${withoutFieldName(skipped[0].error)}`),
    chosen.length > 1 && [el("h3", {}, "The chosen orders"), listOf(chosen)],
    harmed.length > 0 && el("section", { "data-effect": "late" }, el("h3", {}, "Would turn late"), listOf(harmed)),
    saved.length > 0 && el("section", { "data-effect": "on time" }, el("h3", {}, "Would be on time"), listOf(saved)),
    moved.length > 0 &&
      el(
        "details",
        { open: isExpanded },
        el("summary", {}, `${formatCount(moved.length, "other order")} would end at another time`),
        listOf(moved),
      ),
  ];
}

function card(kind, title, value, text) {
  return el(`div.offer.${kind}`, {}, el("h3", {}, title), el("b", {}, value), el("p", {}, text));
}

function ownOutcome(effect, unitMs) {
  const title = ["This order, ", orderIdText(effect.order_id)];
  if (effect.new_status !== "planned") {
    const why = effect.new_status === "held" ? "It is on hold." : "It cannot be planned.";
    return card("warn", title, "Has no planned end", why);
  }
  const delayMs = effect.delay * unitMs;
  let move = "That is the same as now.";
  if (effect.delay === null) move = "It has no planned end now.";
  else if (Math.abs(delayMs) >= MINUTE)
    move = `That is ${formatDuration(delayMs)} ${delayMs > 0 ? "later" : "sooner"}.`;
  let lateness = "";
  if (effect.new_lateness) {
    lateness = `It would ${effect.turns_late ? "" : "still "}be ${formatDuration(effect.new_lateness * unitMs)} late.`;
  } else if (effect.due) {
    lateness = effect.old_lateness ? "It would no longer be late." : "It stays on time.";
  }
  const end = `Ends ${formatDateTime(parseInstant(effect.new_end))}`;
  return card(effect.new_lateness ? "bad" : "good", title, end, `${move} ${lateness}`);
}

function ownOutcomes(effects) {
  const late = effects.filter((each) => each.new_lateness > 0).length;
  const wereLate = effects.filter((each) => each.old_lateness > 0).length;
  const sooner = effects.filter((each) => each.delay < 0).length;
  const text = late || wereLate ? `${late} would be late. Now ${wereLate} are.` : "All stay on time.";
  return card(late ? "warn" : "good", `These ${effects.length} orders`, `${sooner} would end sooner`, text);
}

function othersOutcome(harmed, saved, before, after, unitMs) {
  const lateness = ({ tardiness }) => (tardiness ? formatDuration(tardiness * unitMs) : "none");
  const line = (text) => el("span.block", {}, text);
  const describeChange = (name, old, next) => line(`${name}: ${old === next ? "still" : `${old} →`} ${next}`);
  const text = [
    saved.length > 0 && line(`${saved.length} would no longer be late.`),
    describeChange("Late orders in all", before.late_orders, after.late_orders),
    (before.tardiness > 0 || after.tardiness > 0) &&
      describeChange("Total lateness", lateness(before), lateness(after)),
  ];
  return card(harmed.length ? "bad" : "good", "Other orders", `${harmed.length || "None"} would turn late`, text);
}
