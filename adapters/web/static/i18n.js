// Translates the sign-in page and the terminal, with the message files in messages/.

import { get } from "./api.js";
import { el } from "./dom.js";
import { loadStored, saveStored } from "./storage.js";

const LANGUAGES = ["en", "id"];
const PLACEHOLDER = /\{(\w+)\}/g;

const files = await Promise.all(LANGUAGES.map((code) => get(`/static/messages/${code}.json`)));
const messages = Object.fromEntries(LANGUAGES.map((code, index) => [code, files[index]]));
const preferences = [new URLSearchParams(location.search).get("lang"), loadStored("language"), ...navigator.languages];

/** The code of the current language: from `?lang=`, else the last choice on this device, else the browser. */
export let language =
  preferences.map((preference) => preference?.slice(0, 2)).find((code) => LANGUAGES.includes(code)) ?? "en";
document.documentElement.lang = language;

/** Translate a message key, and fill its `{placeholders}` from `values`. */
export function t(key, values = {}) {
  return messages[language][key].replace(PLACEHOLDER, (_, name) => values[name]);
}

/** Return the English text of a message key, whatever the current language is. */
export function englishMessage(key) {
  return messages.en[key];
}

/** Return the message keys that begin with `group` and a dot. */
export function messageKeys(group) {
  return Object.keys(messages.en).filter((key) => key.startsWith(`${group}.`));
}

/** Return a button with the next language's own name, which switches to it and then calls `onChange`. */
export function languageButton(onChange) {
  const next = LANGUAGES[(LANGUAGES.indexOf(language) + 1) % LANGUAGES.length];
  function onclick() {
    language = next;
    document.documentElement.lang = next;
    saveStored("language", next);
    onChange();
  }
  return el("button.language", { type: "button", lang: next, onclick }, messages[next].language);
}

/** Translate a predefined reason for a stop, which is always sent in English. Other text is returned as it is. */
export function translateStopReason(text) {
  const key = messageKeys("reason").find((each) => englishMessage(each) === text);
  return key ? t(key) : text;
}

/** Return the text for one cause of a plan, `{ code, args }`. A cause that is a string is returned as it is. */
export function describeCause(cause) {
  if (typeof cause === "string") return cause;
  const { code, args } = cause;
  const text = t(`why.${code}`, { ...args, type: args.type && t(`calendar.${args.type}`) });
  return args.reason ? `${text} (${translateStopReason(args.reason)})` : text;
}

/** Return a plan's causes for `describeCause`: its `reasons`, or its English `reason` if any code is unknown. */
export function planCauses(reason, reasons) {
  return reasons?.every(({ code }) => `why.${code}` in messages[language]) ? reasons : [reason];
}
