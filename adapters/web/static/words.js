// The page's language, from the files in messages/.

import { get } from "./api.js";
import { el } from "./dom.js";
import { load, save } from "./storage.js";

const LANGUAGES = ["en", "id"];
const FIELD = /\{(\w+)\}/g;

const files = await Promise.all(LANGUAGES.map((code) => get(`/static/messages/${code}.json`)));
const messages = Object.fromEntries(LANGUAGES.map((code, index) => [code, files[index]]));
const wishes = [new URLSearchParams(location.search).get("lang"), load("language"), ...navigator.languages];

export let language = wishes.map((wish) => wish?.slice(0, 2)).find((code) => LANGUAGES.includes(code)) ?? "en";
document.documentElement.lang = language;

export const t = (key, values = {}) => messages[language][key].replace(FIELD, (_, name) => values[name]);
export const english = (key) => messages.en[key];
export const keysOf = (group) => Object.keys(messages.en).filter((key) => key.startsWith(`${group}.`));

export function languageButton(onChange) {
  const next = LANGUAGES[(LANGUAGES.indexOf(language) + 1) % LANGUAGES.length];
  function onclick() {
    document.documentElement.lang = language = next;
    save("language", next);
    onChange();
  }
  return el("button", { type: "button", lang: next, "aria-label": messages[next].language, onclick }, next.toUpperCase());
}

/** Translates one of the stock reasons for a stop, which travel in English. Any other text stays as it is. */
export function stock(text) {
  const key = keysOf("reason").find((each) => english(each) === text);
  return key ? t(key) : text;
}

/** Words one cause of a plan, { code, args }. A cause that has no code is a string, and is shown as it is. */
export function why(cause) {
  if (typeof cause === "string") return cause;
  const { code, args } = cause;
  const text = t(`why.${code}`, { ...args, type: args.type && t(`calendar.${args.type}`) });
  return args.reason ? `${text} (${stock(args.reason)})` : text;
}

/** Returns a plan's causes for `why`: its `reasons`, or its English `reason` if this page cannot word them all. */
export function causesOf(reason, reasons) {
  return reasons?.every(({ code }) => `why.${code}` in messages[language]) ? reasons : [reason];
}
