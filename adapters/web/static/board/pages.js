// Switches between the board's pages. Each has its own URL, so that a wall display can open it directly.

import { $, el } from "../dom.js";
import "./master-schedule.js";
import "./order-table.js";
import { patchChildren } from "./patch.js";
import "./reports.js";
import "./standard-times.js";
import { state, update, watch } from "./state.js";

const PAGE_TITLES = { plan: "Plan", orders: "Orders", reports: "Reports", master: "Master schedule", times: "Times" };

function showPageFromUrl() {
  const name = location.hash.slice(1);
  update({ page: Object.hasOwn(PAGE_TITLES, name) ? name : "plan" });
}

/** Return the link to a page. That of the Times page shows how many standard times have drifted. */
function pageLink([name, title]) {
  const drifted = state.review?.proposals;
  const badge = name === "times" && drifted > 0 && el("span.badge", { title: `${drifted} drifted` }, drifted);
  return el("a", { href: `#${name}`, "aria-current": name === state.page && "page" }, title, badge);
}

watch(["page", "review"], () => {
  patchChildren($("#pages"), Object.entries(PAGE_TITLES).map(pageLink));
  for (const part of document.querySelectorAll("[data-page]")) part.hidden = part.dataset.page !== state.page;
});
addEventListener("hashchange", showPageFromUrl);
showPageFromUrl();
