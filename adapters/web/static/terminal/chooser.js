// Runs the page that lists the machines, each with a link to its terminal.

import { get } from "../api.js";
import { $, el, setChildren } from "../dom.js";
import { languageButton, t } from "../i18n.js";
import { machine } from "./machine.js";

const { shop, stages } = await get("/api/terminal/stages");
const terminalLink = (name) => el("a", { href: `/terminal/${encodeURIComponent(name)}` }, name);

function render() {
  document.title = `${t("chooser.title")} · ${shop}`;
  setChildren(
    $("main"),
    el("header", {}, el("h1", {}, t("chooser.title")), languageButton(render)),
    // The daemon also serves this page for a machine that it does not know.
    machine && el("p.error", {}, t("chooser.unknown", { machine })),
    stages.length === 0 && el("p", {}, t("chooser.empty")),
    stages.map(([stage, machines]) =>
      el("section", {}, el("h2", {}, stage), el("div.machines", {}, machines.map(terminalLink))),
    ),
    el("a", { href: "/" }, t("chooser.board")),
  );
}

render();
