// Sends the planner's events. Each is the message that MQTT takes, posted to the HTTP route for its topic.

import { newEventId, post } from "../api.js";
import { showToast } from "./dialog.js";
import { refreshAfterEvent } from "./sync.js";

/** The name of a message's field, with which the daemon begins an error or a note. */
const FIELD_PREFIX = /^(machine|position|step|order_id): /;
/** The event id of the last message, if it is unknown whether the daemon stored it. */
const unconfirmedIds = new Map();

/** Return an error or a note of the daemon without the name of the field that it begins with. */
export function withoutFieldName(message) {
  return message.replace(FIELD_PREFIX, "");
}

/** Post an event, and return its ack. A message that was not confirmed keeps its id, so a repeat counts only once. */
export async function sendEvent(path, message) {
  const key = JSON.stringify([path, message]);
  const id = unconfirmedIds.get(key) ?? newEventId();
  unconfirmedIds.clear();
  try {
    const ack = await post(path, { ...message, event_id: id });
    refreshAfterEvent();
    return ack;
  } catch (error) {
    if (error.status === 0 || error.status >= 500) unconfirmedIds.set(key, id);
    throw error;
  }
}

/** Say that events were accepted, with the daemon's notes on how it has read them. */
export function showOutcome(text, ...acks) {
  const notes = acks.map(({ note }) => note && withoutFieldName(note)).filter(Boolean);
  showToast(text, false, notes.join("; "));
}

/** Post an event, and show `successText` or the reason for its failure. */
export async function sendAndToast(message, successText, path = "/api/planner") {
  try {
    showOutcome(successText, await sendEvent(path, message));
  } catch (error) {
    const isRejected = error.status > 0 && error.status < 500;
    const reason = withoutFieldName(error.message);
    showToast(`${isRejected ? "Refused" : "Not confirmed"}: ${reason}`, true);
  }
}
