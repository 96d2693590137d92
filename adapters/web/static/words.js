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

/** One of the stock words and reasons, which travel in English, or else the text as it is. */
export function stock(text) {
  const key = [...keysOf("reason"), ...keysOf("word")].find((each) => english(each) === text);
  return key ? t(key) : text;
}

// The daemon gives a plan's reason in English. The English messages are the patterns by which it is recognised.
const patterns = keysOf("why").map((key) => {
  const source = english(key).replace(/[()]/g, "\\$&").replace(FIELD, "(?<$1>.+?)");
  return [key, new RegExp(`^${source}$`, "s")];
});

export function why(cause) {
  for (const [key, pattern] of patterns) {
    const found = pattern.exec(cause);
    if (!found) continue;
    const values = { ...found.groups };
    for (const name of ["reason", "entry", "whom", "verb"]) values[name] &&= stock(values[name]);
    return t(key, values);
  }
  return cause;
}
