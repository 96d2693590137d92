// Starts the board, and runs its header, toolbar and search box.
//
// The imports without names are modules that attach themselves to the page when they are loaded.

import { get, request, rewordErrorsWith } from "../api.js";
import { $, el, setChildren } from "../dom.js";
import { formatDuration } from "../duration.js";
import { now } from "../live.js";
import { openCompareDialog } from "./compare-methods.js";
import { sendAndToast } from "./events.js";
import { openExportDialog } from "./export.js";
import { openCalendarDialog, openOrderDialog } from "./forms.js";
import "./gestures.js";
import "./kpis.js";
import "./notices.js";
import { createSearch } from "./order-status.js";
import { listedOrders, selectOrder } from "./orders.js";
import "./pages.js";
import "./panels.js";
import { patchChildren } from "./patch.js";
import { openPrintDialog } from "./print-lists.js";
import { openQuoteDialog } from "./quote.js";
import { openShopDialog } from "./shop-editor.js";
import { state, update, watch } from "./state.js";
import { connect } from "./sync.js";
import { formatInstantsIn } from "./text.js";
import { formatDateTime } from "./time.js";
import { openUploadDialog } from "./upload.js";
import { openWhatIfDialog } from "./what-if.js";
import { button } from "./widgets.js";

const searchBox = $("#search");
const moreMenu = $("#more");

function connectionLabel() {
  if (state.connectionLost) return "Offline";
  if (state.online) return "Live";
  return state.lastHeardAt ? "Starting" : "Connecting";
}

function renderHeader() {
  const { plan, online, lastHeardAt, connectionLost } = state;
  document.body.classList.toggle("offline", connectionLost);
  $("#link").textContent = connectionLabel();
  $("#link").classList.toggle("live", online);
  $("#offline").hidden = !connectionLost;
  const age = plan
    ? `This plan was last confirmed ${formatDuration(Date.now() - lastHeardAt)} ago and may be wrong.`
    : "";
  if (connectionLost) $("#offline").textContent = `No connection to the daemon. ${age} Trying again…`;
  if (!plan) return;
  document.title = `${plan.shop.name}: board`;
  $("#shop-name").textContent = plan.shop.name;
  const reason = `Plan ${plan.plan_id}: ${formatInstantsIn(plan.reason)}`;
  $("#plan-reason").textContent = reason;
  $("#plan-reason").title = reason;
  setChildren($("#clock"), el("b", {}, formatDateTime(now())), el("small", {}, plan.shop.timezone));
}

function renderToolbar() {
  if (!state.plan) return;
  const pause = state.plan.paused
    ? button("Resume resequencing", () => sendAndToast({ action: "resume" }, "Resequencing is resumed"))
    : button("Pause resequencing", () => sendAndToast({ action: "pause" }, "Resequencing is paused"));
  patchChildren(
    $("#actions"),
    state.isPlanner && [button("Add order", () => openOrderDialog(), "primary"), button("Upload", openUploadDialog)],
    button("Promise", openQuoteDialog),
    button("What if", openWhatIfDialog),
  );
  patchChildren(
    $("#menu"),
    state.isPlanner && [
      button("Maintenance", () => openCalendarDialog()),
      pause,
      button("Compare methods", openCompareDialog),
    ],
    button("Print all lists", openPrintDialog),
    button("Export the plan", openExportDialog),
    button("Shop", openShopDialog),
  );
  moreMenu.hidden = false;
}

addEventListener("click", ({ target }) => {
  if (!target.closest("#more summary")) moreMenu.open = false;
});
moreMenu.onkeydown = (event) => {
  if (event.key !== "Escape" || !moreMenu.open) return;
  event.stopPropagation();
  moreMenu.open = false;
  $("summary", moreMenu).focus();
};

/** Return the ids of the orders that the search text finds, or null without a search. */
function findMatches() {
  if (!searchBox.value.trim() || !state.plan) return null;
  const found = state.plan.orders.filter(createSearch(searchBox.value));
  return new Set(found.map(({ id }) => id));
}

searchBox.oninput = () => update({ searchMatches: findMatches(), selectedOrderId: null, tab: "Orders" });
// Enter selects the order with exactly this id, or else the next match.
searchBox.onkeydown = (event) => {
  if (event.key !== "Enter" || !state.searchMatches?.size) return;
  const ids = listedOrders().map(({ id }) => id);
  const exact =
    state.selectedOrderId === null && ids.find((id) => id.toLowerCase() === searchBox.value.trim().toLowerCase());
  selectOrder(exact || ids[(ids.indexOf(state.selectedOrderId) + 1) % ids.length]);
};

/** Ask the daemon for the user's role until it answers, and show the role in the header. */
async function loadRole() {
  const session = await get("/api/session").catch(() => null);
  if (!session) return setTimeout(loadRole, 2000);
  const signOut = () => request("DELETE", "/api/session").then(() => location.reload());
  update({ isPlanner: session.role === "planner" });
  setChildren($("#role"), session.keys && [state.isPlanner ? "Planner" : "View only", button("Sign out", signOut)]);
}

watch(["plan"], () => searchBox.value && update({ searchMatches: findMatches() }));
watch(["plan", "isPlanner"], renderToolbar);
watch(["plan", "online"], renderHeader);
setInterval(renderHeader, 1000);
rewordErrorsWith(formatInstantsIn);
loadRole();
connect();
