// Labels standard times and their changes, for both the drift review and the stopwatch study.

import { formatNumber, formatPercent } from "./format.js";
import { tag } from "./widgets.js";

/** The label of each shop-file key that a drift review or a stopwatch study can change. */
export const TIME_KEY_LABELS = {
  per_unit: "Time for each piece",
  per_load: "Time for each load",
  setup: "Setup",
  repair_time: "Usual repair",
  time_between_failures: "Time between failures",
  time_noise: "Spread of working times",
  repair_noise: "Spread of repairs",
};

/** Return a tag such as "+12%" or "× 3.5" for the change from `old` to `value`, or false if `old` is 0 or null. */
export function relativeChangeTag(old, value) {
  if (!(old > 0)) return false;
  const ratio = value / old;
  if (ratio >= 3) return tag("info", `× ${formatNumber(ratio, 1)}`);
  return tag("info", `${ratio < 1 ? "−" : "+"}${formatPercent(Math.abs(ratio - 1))}`);
}
