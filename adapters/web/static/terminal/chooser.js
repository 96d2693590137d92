// The list of machines, from which a tablet is pointed at its own.

import { get } from "../api.js";
import { $, el, fill } from "../dom.js";
import { languageButton, t } from "../words.js";
import { machine as asked } from "./machine.js";

const { shop, stages } = await get("/api/terminal/stages");
const link = (machine) => el("a", { href: `/terminal/${encodeURIComponent(machine)}` }, machine);

function render() {
  document.title = `${t("chooser.title")} · ${shop}`;
  fill(
    $("main"),
    el("header", {}, el("h1", {}, t("chooser.title")), languageButton(render)),
    asked && el("p.error", {}, t("chooser.unknown", { machine: asked })),
    stages.map(([stage, machines]) => el("section", {}, el("h2", {}, stage), el("div.machines", {}, machines.map(link)))),
    el("a", { href: "/" }, t("chooser.board")),
  );
}

render();
