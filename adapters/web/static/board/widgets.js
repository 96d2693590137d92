// The pieces that panels and dialogs are made of.

import { $, el, fill } from "../dom.js";

export const percent = (share) => `${Math.round(share * 100)}%`;
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
export const number = (value, decimals = 2) => value.toLocaleString("en", { maximumFractionDigits: decimals });
/** A measured value, however large or small. */
export const figure = (value) => value.toLocaleString("en", { maximumSignificantDigits: 4 });
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const tag = (kind, text) => el(`span.tag.${kind}`, {}, text);
export const conditionTag = (condition) => tag(condition === "down" ? "bad" : "warn", condition);
export const alarmKind = ({ kind }) => (kind === "at_risk" ? "warn" : "bad");
export const button = (label, onclick, kind = "") => el(`button.${kind}`, { type: "button", onclick }, label);
export const field = (label, control, hint) => el("label.field", {}, el("span", {}, label), control, hint && el("small", {}, hint));
export const numberInput = (value, more = {}) => el("input", { type: "number", step: "any", min: 0, value, ...more });
export const numberIn = (input) => (input.value === "" ? null : Number(input.value));

/** The shop file's keys that a study can change. */
export const KEYS = {
  per_unit: "Time for each piece",
  per_load: "Time for each load",
  setup: "Setup",
  repair_time: "Usual repair",
  time_between_failures: "Time between failures",
  time_noise: "Spread of working times",
  repair_noise: "Spread of repairs",
};

/** By how much a value changes. */
export function shift(old, value) {
  const ratio = value / old;
  return old > 0 && tag("info", ratio >= 3 ? `× ${number(ratio, 1)}` : `${ratio < 1 ? "−" : "+"}${percent(Math.abs(ratio - 1))}`);
}

/** Names and values. Those without a value are left out. */
export const facts = (pairs) => el("dl", {}, pairs.filter(([, value]) => value).map(([name, value]) => [el("dt", {}, name), el("dd", {}, value)]));

/** `take` gets a copy, so that what is sent is what was previewed, even if the file is saved again meanwhile. */
export function filePicker(take) {
  const picker = el("input", { type: "file", accept: ".csv,.tsv,.txt,.xlsx" });
  // Choosing the same file again, once it is mended, must count as a change.
  picker.onclick = () => (picker.value = "");
  picker.onchange = async () => {
    const [picked] = picker.files;
    if (picked) take(new File([await picked.arrayBuffer()], picked.name));
  };
  return picker;
}

export async function download(path) {
  const answer = await fetch(path).catch(() => null);
  if (!answer?.ok) throw new Error((await answer?.json().catch(() => null))?.error ?? "the daemon does not answer");
  const [, name] = answer.headers.get("content-disposition").match(/"(.*)"/);
  const href = URL.createObjectURL(await answer.blob());
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Shows in `element` that `work` is under way, and gives its result. */
export async function whileBusy(element, text, work) {
  fill(element, el("progress", { "aria-label": text }), el("p.muted", {}, text));
  try {
    return await work();
  } finally {
    fill(element);
  }
}

/** A choice is a text, or a value and its label. */
export function select(choices, chosen, attributes = {}) {
  const pairs = choices.map((choice) => (Array.isArray(choice) ? choice : [choice, choice]));
  return el("select", attributes, pairs.map(([value, label]) => el("option", { value, selected: value === chosen }, label)));
}

export function table(titles, rows) {
  return el("table", {}, el("thead", {}, el("tr", {}, titles.map((title) => el("th", {}, title)))), el("tbody", {}, rows));
}

export const row = (cells, kind = "") => el(`tr.${kind}`, {}, cells.map((cell) => el("td", {}, cell)));

/** Like `fill`, but what has not changed stays, and with it the focus and a click that is half done. */
export function refill(element, ...children) {
  mend(element, el("div", {}, ...children));
}

function mend(element, model) {
  const [old, fresh] = [[...element.childNodes], [...model.childNodes]];
  fresh.forEach((child, index) => {
    if (!old[index]) element.append(child);
    else if (isSame(old[index], child)) mend(Object.assign(old[index], { onclick: child.onclick }), child);
    else old[index].replaceWith(child);
  });
  for (const spare of old.slice(fresh.length)) spare.remove();
}

/** A button with other words is another button, unless it says which order it stands for. */
function isSame(one, other) {
  const renamed = one.nodeName === "BUTTON" && !one.dataset.order && one.textContent !== other.textContent;
  return !renamed && one.cloneNode().isEqualNode(other.cloneNode());
}

/** Good news fades. A refusal stays until it is closed, or the next message comes. */
export function toast(text, refused = false) {
  const message = el(`div.toast.${refused ? "refused" : ""}`, {}, el("p", {}, text));
  if (refused) message.append(button("Close", () => message.remove()));
  else setTimeout(() => message.remove(), 4000);
  fill($("#toasts"), message);
}

/** A modal form. If `submit` throws, the cause is shown and what was typed stays. It closes unless that gives false. */
export function dialog({ title, body, action, submit, kind = "primary", wide = false, extra }) {
  const error = el("p.error", { role: "alert" });
  const confirm = action && el(`button.${kind}`, {}, action);
  const close = () => box.close();
  async function onsubmit(event) {
    event.preventDefault();
    error.textContent = "";
    confirm.disabled = true;
    try {
      if ((await submit()) !== false) close();
    } catch (refusal) {
      error.textContent = refusal.message;
    }
    confirm.disabled = false;
  }
  const footer = el("footer", {}, extra, el("span.spacer"), button("Close", close), confirm);
  const form = el("form", { onsubmit }, el("h2", {}, title), el("div.body", {}, body), error, footer);
  const box = el(`dialog.${wide ? "wide" : ""}`, { "aria-label": title, onclose: () => box.remove() }, form);
  document.body.append(box);
  box.showModal();
  return { close, confirm, error };
}
