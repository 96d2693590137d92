// The board's three pages. Each has an address of its own, so that a screen on a wall can open it.

import { $, el } from "../dom.js";
import "./master.js";
import { state, update, watch } from "./state.js";
import "./times.js";
import { refill } from "./widgets.js";

const PAGES = { plan: "Plan", master: "Master schedule", times: "Times" };

function turn() {
  const name = location.hash.slice(1);
  update({ page: Object.hasOwn(PAGES, name) ? name : "plan" });
}

watch(["page", "review"], () => {
  const drifted = state.review?.proposals;
  const link = ([name, title]) =>
    el("a", { href: `#${name}`, "aria-current": name === state.page && "page" }, title, name === "times" && drifted > 0 && el("span.badge", { title: `${drifted} drifted` }, drifted));
  refill($("#pages"), Object.entries(PAGES).map(link));
  for (const part of document.querySelectorAll("[data-page]")) part.hidden = part.dataset.page !== state.page;
});
addEventListener("hashchange", turn);
turn();
