// Saves a file from the daemon on the user's device.

import { el } from "../dom.js";

/** Fetch `path` and save it under the name that the daemon gives. Throws an Error if that fails. */
export async function download(path) {
  const response = await fetch(path).catch(() => null);
  if (!response?.ok) {
    const body = await response?.json().catch(() => null);
    throw new Error(body?.error ?? "the daemon does not answer");
  }
  const [, name] = response.headers.get("content-disposition").match(/"(.*)"/);
  const href = URL.createObjectURL(await response.blob());
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
