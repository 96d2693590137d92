// Products, times and machines, as the shop file has them.

import { get, post } from "../api.js";
import { el, fill } from "../dom.js";
import { state } from "./state.js";
import { button, dialog, field, numberIn, numberInput, row, select, table, toast } from "./widgets.js";

export async function shopDialog() {
  const body = el("div.preview");
  let part = "Products";
  let shop;

  async function load() {
    try {
      shop = await get("/api/board/shop");
      show();
    } catch (refusal) {
      box.error.textContent = refusal.message;
    }
  }

  async function reload() {
    box.error.textContent = await post("/api/board/reload", {}).then(() => "", (refusal) => refusal.message);
    await load();
  }

  /** Saves against the file as it was when the form opened. After a refusal the list shows the file as it is now. */
  function saver(kind) {
    const { version, file } = shop;
    return async (name, values) => {
      try {
        await post(`/api/board/${kind}`, { version, name, [kind]: values });
        toast(`${name} is ${values ? "saved to" : "removed from"} ${file}`);
      } finally {
        await load();
      }
    };
  }

  function show() {
    const editable = state.planner && shop.version;
    const [form, kind] = part === "Products" ? [productForm, "product"] : [machineForm, "machine"];
    const open = (entry, copy) => form(shop, saver(kind), entry, copy);
    const controls = (entry) =>
      editable && el("span.line", {}, button("Edit", () => open(entry), "chip"), button("Copy", () => open(entry, true), "chip"));
    const chips = ["Products", "Machines"].map((name) =>
      el("button.chip", { type: "button", "aria-pressed": String(name === part), onclick: () => ((part = name), show()) }, name),
    );
    fill(
      body,
      shop.notice && el("div.notice.warn", {}, el("p", {}, shop.notice), state.planner && shop.file && button("Reload", reload)),
      el("p.line", {}, chips, el("span.grow"), editable && button(`Add a ${kind}`, () => open())),
      (part === "Products" ? productTable : machineTable)(shop, controls),
    );
  }

  const box = dialog({ title: "The shop", wide: true, body });
  await load();
}

function productTable({ stages, products, time_unit: unit }, controls) {
  const times = (step) =>
    el(
      "p", {},
      [(step.per_unit > 0 || !step.per_load) && String(step.per_unit), step.per_load && `${step.per_load} a load`].filter(Boolean).join(" + "),
      step.setup > 0 && el("small.muted", {}, ` + ${step.setup} setup`),
      step.machines && el("small.muted.block", {}, step.machines.join(", ")),
    );
  const rows = products.map((product) =>
    row([
      [el("b", {}, product.name), product.family !== product.name && el("small.muted.block", {}, product.family)],
      ...stages.map(({ name }) => product.route.filter(({ stage }) => stage === name).map(times)),
      controls(product),
    ]),
  );
  return [table(["Product", ...stages.map(({ name }) => name), ""], rows), el("p.muted", {}, `Times are in ${unit}, for each piece.`)];
}

function machineTable({ machines, time_unit: unit }, controls) {
  const rows = machines.map((each) => row([el("b", {}, each.name), each.stage, each.speed, each.capacity, each.repair_time, controls(each)]));
  return table(["Machine", "Stage", "Speed", "Largest load", `Usual repair (${unit})`, ""], rows);
}

/** The dialog that products and machines share. `known` are the names in use. */
function entryDialog({ kind, entry, known, save, body, values, wide }) {
  const name = el("input", { required: true, maxlength: 200, value: entry?.name, disabled: Boolean(entry) });
  const remove = () =>
    dialog({
      title: `Remove ${entry.name}?`,
      body: el("p", {}, "It is taken out of the shop file. That is refused while something depends on it."),
      action: "Remove",
      kind: "danger",
      submit: () => save(entry.name, null).then(box.close),
    });
  const box = dialog({
    title: entry ? `Edit ${entry.name}` : `Add a ${kind}`,
    body: body(field("Name", name)),
    wide,
    action: "Save",
    extra: entry && button("Remove", remove, "wary"),
    submit() {
      const chosen = entry?.name ?? name.value.trim();
      if (!entry && known.some((each) => each.name === chosen)) throw new Error(`There is already a ${kind} ${chosen}.`);
      return save(chosen, { ...(entry ? {} : { like: values.like }), ...values.read() });
    },
  });
}

function machineForm(shop, save, machine, copy) {
  const stage = select(shop.stages.map(({ name }) => name), machine?.stage);
  const [speed, capacity, repair] = [machine?.speed ?? 1, machine?.capacity, machine?.repair_time].map((value) => numberInput(value));
  entryDialog({
    kind: "machine",
    entry: copy ? null : machine,
    known: shop.machines,
    save,
    body: (name) =>
      el(
        "div.fields", {}, name, field("Stage", stage),
        field("Speed", speed, "2 halves the running time."),
        field("Largest load", capacity, "For steps done in loads."),
        field(`Usual repair (${shop.time_unit})`, repair, "Empty takes the shop's."),
      ),
    values: {
      like: machine?.name,
      read: () => ({ stage: stage.value, speed: numberIn(speed), capacity: numberIn(capacity), repair_time: numberIn(repair) }),
    },
  });
}

function productForm(shop, save, product, copy) {
  const family = el("input", { maxlength: 200, value: product?.family === product?.name ? "" : product.family });
  const batch = numberInput(product?.transfer_batch);
  const route = el("div");
  const blank = (index) => ({ stage: shop.stages[Math.min(index, shop.stages.length - 1)].name });
  const steps = product ? product.route.map((step, was) => stepFields(shop, step, was)) : shop.stages.map((_, index) => stepFields(shop, blank(index)));

  function splice(...change) {
    steps.splice(...change);
    const rows = steps.map((step, index) => {
      const insert = button("Add below", () => splice(index + 1, 0, stepFields(shop, blank(index + 1))), "chip");
      return row([index + 1, ...step.cells, el("span.line", {}, insert, steps.length > 1 && button("Drop", () => splice(index, 1), "chip"))]);
    });
    fill(route, table(["", "Stage", "Per piece", "Setup", "Per load", "Wait after", "Machines", ""], rows));
  }

  splice(0, 0);
  entryDialog({
    kind: "product",
    entry: copy ? null : product,
    known: shop.products,
    save,
    wide: true,
    body: (name) => [
      el("div.line.wrap.options", {}, name, field("Family", family), field("Transfer batch", batch)),
      route,
      el("p.muted", {}, `Times are in ${shop.time_unit}. Open orders take the new times at once.`),
    ],
    values: {
      like: product?.name,
      read: () => ({ family: family.value.trim() || null, transfer_batch: numberIn(batch), route: steps.map((step) => step.read()) }),
    },
  });
}

function stepFields(shop, step, was = null) {
  const labels = { per_unit: "Per piece", setup: "Setup", per_load: "Per load", wait_after: "Wait after" };
  const times = Object.entries(labels).map(([key, label]) => [key, numberInput(step[key], { "aria-label": label })]);
  const machines = el("span.line.wrap");
  const stage = select(shop.stages.map(({ name }) => name), step.stage, { "aria-label": "Stage", onchange: () => offer(null) });

  function offer(chosen) {
    const all = shop.stages.find(({ name }) => name === stage.value).machines;
    const box = (value) => el("input", { type: "checkbox", value, checked: !chosen || chosen.includes(value) });
    fill(machines, all.map((name) => el("label.line", {}, box(name), name)));
  }

  function read() {
    const boxes = [...machines.querySelectorAll("input")];
    const ticked = boxes.filter(({ checked }) => checked).map(({ value }) => value);
    if (!ticked.length) throw new Error(`Tick at least one machine of ${stage.value}.`);
    const untouched = stage.value === step.stage && boxes.every((box) => box.checked === box.defaultChecked);
    const only = untouched ? step.machines : ticked.length < boxes.length ? ticked : null;
    return { was, stage: stage.value, machines: only, ...Object.fromEntries(times.map(([key, input]) => [key, numberIn(input)])) };
  }

  offer(step.machines);
  return { cells: [stage, ...times.map(([, input]) => input), machines], read };
}
