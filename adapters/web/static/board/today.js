// Fetches what has been finished today. It is the figure of the production report, which comes from the journal.

import { now } from "../live.js";
import { state, update, watch } from "./state.js";
import { createRefresher } from "./sync.js";
import { toInputValue } from "./time.js";

const MIN_INTERVAL_MS = 3000;
/** A count or a new day changes the figure without closing an order. */
const POLL_MS = 30_000;
let finishedOrderCount = null;

function reportPath() {
  const day = toInputValue(now()).slice(0, 10);
  return `/api/reports?${new URLSearchParams({ from: day, to: day })}`;
}

const refreshToday = createRefresher(
  reportPath,
  MIN_INTERVAL_MS,
  ({ total }) => update({ today: { orders: total.finished_orders, pieces: total.finished_pieces } }),
  () => update({ today: null }),
);

watch(["plan"], () => {
  const count = state.plan.orders.filter(({ status }) => status === "done").length;
  if (count !== finishedOrderCount) refreshToday();
  finishedOrderCount = count;
});
setInterval(() => state.plan && refreshToday(), POLL_MS);
