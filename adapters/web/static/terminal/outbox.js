// Taps on their way to the daemon. Each is stored with its event id before it is sent, and sent until it is answered.
//
// A tap is { action, topic, body, before, tapped }, and gains `answered` or `error`. Tabs on one device share the taps.

import { newId, post } from "../api.js";
import { now } from "../live.js";
import { isSafe, load, save } from "../storage.js";
import { machine } from "./machine.js";

const NAME = `taps ${machine}`;
const [RETRY, KEPT, UNDO_FOR] = [1000, 20, 3600_000];
const TOPICS = { down: "machine", up: "machine", undo: "undo" };

let sending = false;
let changed = () => {};

export const taps = () => load(NAME, []);
export const idOf = (tap) => tap.body.event_id;
export const unsent = () => taps().filter((tap) => !tap.answered);
export const refused = () => taps().filter((tap) => tap.error && !tap.seen);
export const survivesReload = () => isSafe(NAME);

function store(all) {
  save(NAME, all.filter((tap, index) => !tap.answered || (tap.error && !tap.seen) || index >= all.length - KEPT));
  changed();
}

const amend = (id, change) => store(taps().map((tap) => (idOf(tap) === id ? { ...tap, ...change } : tap)));
export const dismiss = (tap) => amend(idOf(tap), { seen: true });

/** `before` is what the screen showed, so that an undo can show it again while there is no connection. */
export function add(action, fields, before) {
  const all = taps();
  // The daemon ignores a report that is dated before the last, and the clock steps back a little when it is set.
  const last = all.at(-1)?.body.at ?? 0;
  const at = last >= now() && last - now() < 60_000 ? last + 1 : now();
  const body = { event_id: newId(), at, ...fields };
  store([...all, { action, topic: TOPICS[action] ?? "progress", body, before, tapped: Date.now() }]);
  send();
}

/** The newest tap that still stands, if it is recent. One whose undo was refused stands for good. */
export function undoable() {
  const all = taps();
  const undoOf = (tap) => all.find((each) => each.body.undoes === idOf(tap));
  const standing = all.filter((tap) => tap.action !== "undo" && !tap.error && (!undoOf(tap) || undoOf(tap).error));
  const tap = standing.at(-1);
  return tap && !undoOf(tap) && Date.now() - tap.tapped < UNDO_FOR ? tap : null;
}

async function send() {
  if (sending) return;
  sending = true;
  for (let tap; (tap = unsent()[0]); ) {
    try {
      await post(`/api/${tap.topic}/${encodeURIComponent(machine)}`, tap.body, { seconds: 8 });
      amend(idOf(tap), { answered: Date.now() });
    } catch ({ status, message }) {
      if ([403, 413, 422].includes(status)) amend(idOf(tap), { answered: Date.now(), error: message });
      else await new Promise((resolve) => setTimeout(resolve, RETRY));
    }
  }
  sending = false;
}

export function start(onChange) {
  changed = onChange;
  addEventListener("storage", (event) => {
    if (event.key !== NAME) return;
    changed();
    send();
  });
  send();
}
