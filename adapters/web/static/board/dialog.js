// Shows modal dialogs, progress bars and short messages.

import { $, el, setChildren } from "../dom.js";
import { daemonText } from "./text.js";
import { button } from "./widgets.js";

/**
 * Open a modal form, and return its `close` function, its `confirm` button and its `error` element.
 * `action` is the label of the confirm button, and `kind` its CSS class. `extra` is added to the footer. The dialog
 * closes after `submit`, unless that returns false. If it throws, the message is shown and the input stays.
 */
export function openDialog({ title, body, action, submit, kind = "primary", wide = false, extra }) {
  const error = el("p.error", { role: "alert" });
  const confirm = action && el(`button.${kind}`, {}, action);
  const close = () => modal.close();
  async function onsubmit(event) {
    event.preventDefault();
    error.textContent = "";
    confirm.disabled = true;
    try {
      if ((await submit()) !== false) close();
    } catch (failure) {
      setChildren(error, daemonText(failure.message));
    }
    confirm.disabled = false;
  }
  const footer = el("footer", {}, extra, el("span.spacer"), button("Close", close), confirm);
  const form = el("form", { onsubmit }, el("h2", {}, daemonText(title)), el("div.body", {}, body), error, footer);
  const modal = el(`dialog.${wide ? "wide" : ""}`, { "aria-label": title, onclose: () => modal.remove() }, form);
  document.body.append(modal);
  modal.showModal();
  return { close, confirm, error };
}

/** Show a short message. It disappears by itself, but an error or a `note` stays until it is closed or replaced. */
export function showToast(text, isError = false, note = null) {
  const content = el("p", {}, daemonText(text), note && el("span.block.note", {}, daemonText(`Note: ${note}`)));
  const message = el(`div.toast.${isError ? "refused" : ""}.${note ? "noted" : ""}`, {}, content);
  if (isError || note) message.append(button("Close", () => message.remove()));
  else setTimeout(() => message.remove(), 4000);
  setChildren($("#toasts"), message);
}

/** Show a progress bar in `element` while `work` runs, and return its result. */
export async function withProgress(element, text, work) {
  setChildren(element, el("progress", { "aria-label": text }), el("p.muted", {}, text));
  try {
    return await work();
  } finally {
    setChildren(element);
  }
}
