// The pieces that panels and dialogs are made of.

import { $, el, fill } from "../dom.js";

export const percent = (share) => `${Math.round(share * 100)}%`;
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const tag = (kind, text) => el(`span.tag.${kind}`, {}, text);
export const conditionTag = (condition) => tag(condition === "down" ? "bad" : "warn", condition);
export const button = (label, onclick, kind = "") => el(`button.${kind}`, { type: "button", onclick }, label);
export const field = (label, control, hint) => el("label.field", {}, el("span", {}, label), control, hint && el("small", {}, hint));
export const numberInput = (value, more = {}) => el("input", { type: "number", step: "any", min: 0, value, ...more });
export const numberIn = (input) => (input.value === "" ? null : Number(input.value));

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
  const fresh = [...el("div", {}, ...children).children];
  const old = [...element.children];
  fresh.forEach((child, index) => {
    if (!old[index]) element.append(child);
    else if (!old[index].isEqualNode(child)) old[index].replaceWith(child);
  });
  for (const spare of old.slice(fresh.length)) spare.remove();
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
