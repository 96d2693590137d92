// Shows the dialogs that add, change, copy and remove one product or machine of the shop file.

import { el, setChildren } from "../dom.js";
import { openDialog } from "./dialog.js";
import { field, numberInput, readNumber, select } from "./fields.js";
import { button, table, tableRow } from "./widgets.js";

/**
 * Open the dialog that edits `entry`, or adds a product or machine if there is none.
 * `body(nameField)` returns its fields and `values.read()` their values. `values.like` names the entry that a new
 * one copies. A new name must differ from those in `existing`.
 */
function openEntryDialog({ kind, entry, existing, save, body, values, wide }) {
  const name = el("input", { required: true, maxlength: 200, value: entry?.name, disabled: Boolean(entry) });
  const remove = () =>
    openDialog({
      title: `Remove ${entry.name}?`,
      body: el("p", {}, "It is taken out of the shop file. That is refused while something depends on it."),
      action: "Remove",
      kind: "danger",
      submit: () => save(entry.name, null).then(modal.close),
    });
  const modal = openDialog({
    title: entry ? `Edit ${entry.name}` : `Add a ${kind}`,
    body: body(field("Name", name)),
    wide,
    action: "Save",
    extra: entry && button("Remove", remove, "caution"),
    submit() {
      const chosen = entry?.name ?? name.value.trim();
      if (!entry && existing.some((each) => each.name === chosen)) {
        throw new Error(`There is already a ${kind} ${chosen}.`);
      }
      return save(chosen, { ...(entry ? {} : { like: values.like }), ...values.read() });
    },
  });
}

/** Open the dialog that edits or copies `machine`, or that adds a machine if none is given. */
export function openMachineDialog(shop, save, machine, isCopy) {
  const stage = select(
    shop.stages.map(({ name }) => name),
    machine?.stage,
  );
  const [speed, capacity, repair] = [machine?.speed ?? 1, machine?.capacity, machine?.repair_time].map((value) =>
    numberInput(value),
  );
  const concurrent = numberInput(machine?.concurrent ?? 1, { step: 1, min: 1, max: 1000 });
  openEntryDialog({
    kind: "machine",
    entry: isCopy ? null : machine,
    existing: shop.machines,
    save,
    body: (name) =>
      el(
        "div.fields",
        {},
        name,
        field("Stage", stage),
        field("Speed", speed, "2 halves the running time."),
        field("Orders at once", concurrent, "Above 1, it has no changeovers."),
        field("Largest load", capacity, "For steps done in loads."),
        field(`Usual repair (${shop.time_unit})`, repair, "Empty takes the shop's."),
      ),
    values: {
      like: machine?.name,
      read: () => ({
        stage: stage.value,
        speed: readNumber(speed),
        concurrent: readNumber(concurrent),
        capacity: readNumber(capacity),
        repair_time: readNumber(repair),
      }),
    },
  });
}

/** Open the dialog that edits or copies `product`, or that adds a product if none is given. */
export function openProductDialog(shop, save, product, isCopy) {
  const family = el("input", { maxlength: 200, value: product?.family === product?.name ? "" : product.family });
  const description = el("input", { maxlength: 1000, value: product?.description });
  const batch = numberInput(product?.transfer_batch);
  const route = el("div");
  const shownDescription = description.value;
  const blankStep = (index) => ({ stage: shop.stages[Math.min(index, shop.stages.length - 1)].name });
  const steps = product
    ? product.route.map((step, originalIndex) => stepFields(shop, step, originalIndex))
    : shop.stages.map((_, index) => stepFields(shop, blankStep(index)));

  /** Change the steps as `Array.splice` does, and show them again. */
  function spliceSteps(...change) {
    steps.splice(...change);
    const rows = steps.map((step, index) => {
      const insert = button(
        "Add below",
        () => spliceSteps(index + 1, 0, stepFields(shop, blankStep(index + 1))),
        "chip",
      );
      return tableRow([
        index + 1,
        ...step.cells,
        el("span.line", {}, insert, steps.length > 1 && button("Drop", () => spliceSteps(index, 1), "chip")),
      ]);
    });
    const titles = ["", "Number", "Stage", "Per piece", "Setup", "Per load", "Wait after", "Machines", ""];
    setChildren(route, table(titles, rows));
  }

  spliceSteps(0, 0);
  openEntryDialog({
    kind: "product",
    entry: isCopy ? null : product,
    existing: shop.products,
    save,
    wide: true,
    body: (name) => [
      el(
        "div.fields.options",
        {},
        name,
        field("Description", description),
        field("Family", family),
        field("Transfer batch", batch),
      ),
      route,
      el("p.muted", {}, `Times are in ${shop.time_unit}. Open orders take the new times at once.`),
    ],
    values: {
      like: product?.name,
      read: () => ({
        // An input drops line breaks, so a description that was not touched is not sent.
        ...(description.value === shownDescription ? {} : { description: description.value.trim() }),
        family: family.value.trim() || null,
        transfer_batch: readNumber(batch),
        route: steps.map((step) => step.read()),
      }),
    },
  });
}

/**
 * Return the table `cells` for one step of a route, and a function to `read` them.
 * `originalIndex` is the step's place in the saved route, or null for a new step.
 */
function stepFields(shop, step, originalIndex = null) {
  const labels = { per_unit: "Per piece", setup: "Setup", per_load: "Per load", wait_after: "Wait after" };
  const times = Object.entries(labels).map(([key, label]) => [key, numberInput(step[key], { "aria-label": label })]);
  const number = numberInput(step.number, { "aria-label": "Operation number", step: 1, min: 1, max: 99_999_999 });
  const machines = el("span.line.wrap");
  const stage = select(
    shop.stages.map(({ name }) => name),
    step.stage,
    { "aria-label": "Stage", onchange: () => renderMachineChoices(null) },
  );

  function renderMachineChoices(chosen) {
    const all = shop.stages.find(({ name }) => name === stage.value).machines;
    const checkbox = (value) => el("input", { type: "checkbox", value, checked: !chosen || chosen.includes(value) });
    setChildren(
      machines,
      all.map((name) => el("label.line", {}, checkbox(name), name)),
    );
  }

  function read() {
    const boxes = [...machines.querySelectorAll("input")];
    const ticked = boxes.filter(({ checked }) => checked).map(({ value }) => value);
    if (!ticked.length) throw new Error(`Tick at least one machine of ${stage.value}.`);
    const isUnchanged = stage.value === step.stage && boxes.every((input) => input.checked === input.defaultChecked);
    let allowedMachines = step.machines;
    if (!isUnchanged) allowedMachines = ticked.length < boxes.length ? ticked : null;
    return {
      was: originalIndex,
      number: readNumber(number),
      stage: stage.value,
      machines: allowedMachines,
      ...Object.fromEntries(times.map(([key, input]) => [key, readNumber(input)])),
    };
  }

  renderMachineChoices(step.machines);
  return { cells: [number, stage, ...times.map(([, input]) => input), machines], read };
}
