// Sends the operator's reports (taps) to the daemon, in order and exactly once.
//
// Each tap is stored with its event id before it is sent, and is sent again until the daemon answers. Browser tabs on
// one device share the stored taps.
//
// A tap is `{ action, topic, body, before, tapped }`. It gets `answered`, a time, with the daemon's answer. A rejected
// tap also gets `error`, and an accepted one may get a `note`. It gets `seen` once the operator has dismissed either.

import { newEventId, post } from "../api.js";
import { now } from "../live.js";
import { isPersisted, loadStored, saveStored } from "../storage.js";
import { machine } from "./machine.js";
import { currentOperator } from "./operator.js";

const STORAGE_KEY = `taps ${machine}`;
const RETRY_MS = 1000;
const MAX_ANSWERED_TAPS = 20;
const UNDO_WINDOW_MS = 3600_000;
const TOPIC_BY_ACTION = { down: "machine", up: "machine", undo: "undo", rework: "rework" };

let isSending = false;

function notifyChange() {}

/** Return the stored taps, oldest first. */
export function allTaps() {
  return loadStored(STORAGE_KEY, []);
}

/** Return the event id of a tap. */
export function eventIdOf(tap) {
  return tap.body.event_id;
}

/** Return the taps that the daemon has not answered yet. */
export function unansweredTaps() {
  return allTaps().filter((tap) => !tap.answered);
}

/** Return the rejected taps that the operator has not dismissed. */
export function rejectedTaps() {
  return allTaps().filter((tap) => tap.error && !tap.seen);
}

/** Return the accepted taps whose note the operator has not dismissed. */
export function notedTaps() {
  return allTaps().filter((tap) => tap.note && !tap.seen);
}

/** Return whether the taps are stored on the device, and not only in memory. */
export function survivesReload() {
  return isPersisted(STORAGE_KEY);
}

/** Store the taps. Old ones are dropped, unless they still need an answer or the operator's attention. */
function store(all) {
  const isNeeded = (tap) => !tap.answered || ((tap.error || tap.note) && !tap.seen);
  saveStored(
    STORAGE_KEY,
    all.filter((tap, index) => isNeeded(tap) || index >= all.length - MAX_ANSWERED_TAPS),
  );
  notifyChange();
}

const updateTap = (id, change) => store(allTaps().map((tap) => (eventIdOf(tap) === id ? { ...tap, ...change } : tap)));

/** Record that the operator has seen a tap's error or note. */
export function dismiss(tap) {
  return updateTap(eventIdOf(tap), { seen: true });
}

/**
 * Store a new tap in the name of the present operator, and send it.
 * `before` is what the screen showed, so that an undo also works offline.
 */
export function add(action, fields, before) {
  const all = allTaps();
  // The daemon ignores a report that is dated before the last, and the clock steps back a little when it is set.
  const lastAt = all.at(-1)?.body.at ?? 0;
  const at = lastAt >= now() && lastAt - now() < 60_000 ? lastAt + 1 : now();
  const body = { event_id: newEventId(), at, operator: currentOperator()?.name, ...fields };
  store([...all, { action, topic: TOPIC_BY_ACTION[action] ?? "progress", body, before, tapped: Date.now() }]);
  sendPending();
}

/** Return the newest tap that is still in effect, if it is recent, or null. A rejected undo cannot be repeated. */
export function undoableTap() {
  const all = allTaps();
  const undoOf = (tap) => all.find((each) => each.body.undoes === eventIdOf(tap));
  const inEffect = all.filter((tap) => tap.action !== "undo" && !tap.error && (!undoOf(tap) || undoOf(tap).error));
  const tap = inEffect.at(-1);
  return tap && !undoOf(tap) && Date.now() - tap.tapped < UNDO_WINDOW_MS ? tap : null;
}

/** Send the unanswered taps one at a time. A tap is sent again until it is accepted or finally rejected. */
async function sendPending() {
  if (isSending) return;
  isSending = true;
  for (let tap = unansweredTaps()[0]; tap; tap = unansweredTaps()[0]) {
    try {
      const ack = await post(`/api/${tap.topic}/${encodeURIComponent(machine)}`, tap.body, { timeoutS: 8 });
      updateTap(eventIdOf(tap), { answered: Date.now(), note: ack?.note });
    } catch ({ status, message }) {
      if ([403, 413, 422].includes(status)) updateTap(eventIdOf(tap), { answered: Date.now(), error: message });
      else await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
  isSending = false;
}

/** Send the taps left from earlier, and call `onChange` whenever the taps change, in this tab or another. */
export function start(onChange) {
  notifyChange = onChange;
  addEventListener("storage", (event) => {
    if (event.key !== STORAGE_KEY) return;
    notifyChange();
    sendPending();
  });
  sendPending();
}
