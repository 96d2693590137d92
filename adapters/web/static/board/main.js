// The board's frame: the header, the toolbar and the search.

import { get, request } from "../api.js";
import { $, el, fill } from "../dom.js";
import { now } from "../live.js";
import { calendarForm, decide, orderForm } from "./actions.js";
import { connect } from "./feed.js";
import "./gestures.js";
import { follow, listed } from "./orders.js";
import "./pages.js";
import "./panels.js";
import { promiseDialog } from "./promise.js";
import { shopDialog } from "./shop.js";
import { state, update, watch } from "./state.js";
import { compareDialog, exportDialog } from "./studies.js";
import "./summary.js";
import { length, moment } from "./time.js";
import { uploadDialog } from "./upload.js";
import { whatIfDialog } from "./whatif.js";
import { button, refill } from "./widgets.js";

const [search, more] = [$("#search"), $("#more")];

function showHeader() {
  const { plan, online, heard, lost } = state;
  document.body.classList.toggle("offline", lost);
  $("#link").textContent = lost ? "Offline" : online ? "Live" : heard ? "Starting" : "Connecting";
  $("#link").classList.toggle("live", online);
  $("#offline").hidden = !lost;
  const age = plan ? `This plan was last confirmed ${length(Date.now() - heard)} ago and may be wrong.` : "";
  if (lost) $("#offline").textContent = `No connection to the daemon. ${age} Trying again…`;
  if (!plan) return;
  document.title = `${plan.shop.name}: board`;
  $("#shop-name").textContent = plan.shop.name;
  $("#plan-reason").textContent = $("#plan-reason").title = `Plan ${plan.plan_id}: ${plan.reason}`;
  fill($("#clock"), el("b", {}, moment(now())), el("small", {}, plan.shop.timezone));
}

function showActions() {
  if (!state.plan) return;
  const pause = state.plan.paused
    ? button("Resume resequencing", () => decide({ action: "resume" }, "Resequencing is resumed"))
    : button("Pause resequencing", () => decide({ action: "pause" }, "Resequencing is paused"));
  refill(
    $("#actions"),
    state.planner && [button("Add order", () => orderForm(), "primary"), button("Upload", uploadDialog)],
    button("Promise", promiseDialog),
    button("What if", whatIfDialog),
  );
  refill(
    $("#menu"),
    state.planner && [button("Maintenance", () => calendarForm()), pause, button("Compare methods", compareDialog)],
    button("Export the plan", exportDialog),
    button("Shop", shopDialog),
  );
  more.hidden = false;
}

addEventListener("click", ({ target }) => target.closest("#more summary") || (more.open = false));
more.onkeydown = (event) => {
  if (event.key !== "Escape" || !more.open) return;
  event.stopPropagation();
  more.open = false;
  $("summary", more).focus();
};

function matches() {
  const text = search.value.trim().toLowerCase();
  if (!text || !state.plan) return null;
  const found = state.plan.orders.filter(({ id, product }) => [id, product].some((each) => each.toLowerCase().includes(text)));
  return new Set(found.map(({ id }) => id));
}

search.oninput = () => update({ matches: matches(), selected: null, tab: "Orders" });
search.onkeydown = (event) => {
  if (event.key !== "Enter" || !state.matches?.size) return;
  const ids = listed().map(({ id }) => id);
  const exact = state.selected === null && ids.find((id) => id.toLowerCase() === search.value.trim().toLowerCase());
  follow(exact || ids[(ids.indexOf(state.selected) + 1) % ids.length]);
};

async function learnRole() {
  const session = await get("/api/session").catch(() => null);
  if (!session) return setTimeout(learnRole, 2000);
  const signOut = () => request("DELETE", "/api/session").then(() => location.reload());
  update({ planner: session.role === "planner" });
  fill($("#role"), session.keys && [state.planner ? "Planner" : "View only", button("Sign out", signOut)]);
}

watch(["plan"], () => search.value && update({ matches: matches() }));
watch(["plan", "planner"], showActions);
watch(["plan", "online"], showHeader);
setInterval(showHeader, 1000);
learnRole();
connect();
