// Shows the shop file's products, machines, working hours and changeovers, and opens the dialogs that change them.

import { get, post } from "../api.js";
import { el, setChildren } from "../dom.js";
import { openDialog, showToast } from "./dialog.js";
import { formatCount, formatNumber } from "./format.js";
import { changeoverSummary, openChangeoverDialog } from "./shop-changeovers.js";
import { openMachineDialog, openProductDialog } from "./shop-entries.js";
import { hoursSummary, openHoursDialog } from "./shop-hours.js";
import { inviteToImport, openImportDialog, openTableExportDialog } from "./shop-import.js";
import { state } from "./state.js";
import { button, notice, table, tableRow } from "./widgets.js";

const MAX_PRODUCTS_SHOWN = 100;
/** With more stages than this, a column for each would not fit. */
const MAX_STAGE_COLUMNS = 7;

/** Open the dialog that shows the shop. A planner can edit it from there. */
export async function openShopDialog() {
  const head = el("div.preview");
  const content = el("div.preview", {}, el("progress", { "aria-label": "Reading the shop" }));
  const search = el("input", {
    type: "search",
    placeholder: "Find a product",
    "aria-label": "Find a product",
    oninput: () => setChildren(content, tabs.Products.content()),
    onkeydown: (event) => event.key !== "Enter",
  });
  let currentTab = "Products";
  let shop;

  const isEditable = () => state.isPlanner && shop.version;
  const tabs = {
    Products: {
      content: () => productList(shop, search.value, entryButtons("product")),
      action: () => shop.stages.length > 0 && button("Add a product", () => openEntry("product")),
    },
    Machines: {
      content: () => machineTable(shop, entryButtons("machine")),
      action: () => shop.stages.length > 0 && button("Add a machine", () => openEntry("machine")),
    },
    "Working hours": {
      content: () => hoursSummary(shop),
      action: () => button("Edit working hours", editHours),
    },
    Changeovers: {
      content: () => changeoverSummary(shop),
      action: () => shop.stages.length > 0 && button("Edit changeovers", editChangeovers),
    },
  };

  async function load() {
    try {
      shop = await get("/api/board/shop");
      render();
    } catch (error) {
      if (!shop) setChildren(content);
      modal.error.textContent = error.message;
    }
  }

  async function reload() {
    modal.error.textContent = await post("/api/board/reload", {}).then(
      () => "",
      (error) => error.message,
    );
    await load();
  }

  /**
   * Return a function that posts an edit to `route` and then shows a message.
   * It saves against the version of the file at this moment. Afterwards the shop is shown anew, even if saving failed.
   */
  function createSaver(route) {
    const { version, file } = shop;
    return async (edit, outcome) => {
      try {
        shop = await post(`/api/board/${route}`, { version, ...edit });
      } catch (error) {
        await load();
        throw error;
      }
      render();
      showToast(`${outcome} ${file}`);
    };
  }

  function openEntry(kind, entry, isCopy) {
    const save = createSaver(kind);
    const saveEntry = (name, values) =>
      save({ name, [kind]: values }, `${name} is ${values ? "saved to" : "removed from"}`);
    (kind === "product" ? openProductDialog : openMachineDialog)(shop, saveEntry, entry, isCopy);
  }

  function editHours() {
    const save = createSaver("hours");
    openHoursDialog(shop, (hours) => save({ hours }, "The working hours are saved to"));
  }

  function editChangeovers() {
    const save = createSaver("changeovers");
    openChangeoverDialog(shop, (times) => save({ times }, "The changeovers are saved to"));
  }

  function entryButtons(kind) {
    return (entry) =>
      isEditable() &&
      el(
        "span.line",
        {},
        button("Edit", () => openEntry(kind, entry), "chip"),
        button("Copy", () => openEntry(kind, entry, true), "chip"),
      );
  }

  function showTab(name) {
    currentTab = name;
    render();
    head.querySelector("[aria-pressed=true]").focus();
  }

  function render() {
    const chips = Object.keys(tabs).map((name) =>
      el(
        "button.chip",
        { type: "button", "aria-pressed": String(name === currentTab), onclick: () => showTab(name) },
        name,
      ),
    );
    search.hidden = currentTab !== "Products" || !shop.products.length;
    importButton.hidden = !isEditable();
    setChildren(
      head,
      shop.notice && notice("warn", shop.notice, state.isPlanner && shop.file && button("Reload", reload)),
      el("p.line.wrap", {}, chips, el("span.grow"), search, isEditable() && tabs[currentTab].action()),
    );
    setChildren(content, tabs[currentTab].content());
  }

  const importButton = Object.assign(
    button("Import tables", () => openImportDialog(load)),
    { hidden: true },
  );
  const modal = openDialog({
    title: "The shop",
    wide: true,
    body: el("div.preview.shop-editor", {}, head, content),
    extra: [importButton, button("Export tables", openTableExportDialog)],
  });
  await load();
}

function stepTimes(step) {
  const running = [
    (step.per_unit > 0 || !step.per_load) && formatNumber(step.per_unit, 4),
    step.per_load && `${step.per_load} a load`,
  ];
  return el(
    "p",
    {},
    running.filter(Boolean).join(" + "),
    step.setup > 0 && el("small.muted.block", {}, `+ ${formatNumber(step.setup, 4)} setup`),
    step.machines && el("small.muted.block", {}, step.machines.join(", ")),
  );
}

/** Return the table of the first products whose name, description or family contains `searchText`. */
function productList({ stages, products, time_unit: unit }, searchText, controls) {
  if (!products.length) return el("p.nothing", {}, "There are no products yet. Import them from a table of routings.");
  const text = searchText.trim().toLowerCase();
  const found = products.filter(({ name, description, family }) =>
    [name, description, family].some((each) => each.toLowerCase().includes(text)),
  );
  const hasStageColumns = stages.length <= MAX_STAGE_COLUMNS;
  const namedStep = (step) => el("div", {}, el("small.block", {}, step.stage), stepTimes(step));
  const routeCells = (route) =>
    hasStageColumns
      ? stages.map(({ name }) => route.filter(({ stage }) => stage === name).map(stepTimes))
      : [el("div.route", {}, route.map(namedStep))];
  const rows = found.slice(0, MAX_PRODUCTS_SHOWN).map((product) => {
    const about = [product.description, product.family !== product.name && product.family].filter(Boolean);
    return tableRow([
      [el("b", {}, product.name), el("small.muted.block", {}, about.join(" · "))],
      ...routeCells(product.route),
      controls(product),
    ]);
  });
  const count = formatCount(found.length, "product");
  const extent = rows.length < found.length ? `The first ${rows.length} of ${count}; search for others` : count;
  return [
    el("p.muted", {}, `${extent}. Times are in ${unit}, for each piece.`),
    table(["Product", ...(hasStageColumns ? stages.map(({ name }) => name) : ["Route"]), ""], rows),
  ];
}

function machineTable({ machines, time_unit: unit }, controls) {
  const rows = machines.map((each) =>
    tableRow([
      el("b", {}, each.name),
      each.stage,
      each.speed,
      each.concurrent,
      each.capacity,
      each.repair_time,
      controls(each),
    ]),
  );
  return table(["Machine", "Stage", "Speed", "Orders at once", "Largest load", `Usual repair (${unit})`, ""], rows);
}

inviteToImport();
