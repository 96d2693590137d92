// Sends the planner's events. Each is the message that MQTT takes, posted to the HTTP route for its topic.

import { newEventId, post } from "../api.js";
import { showToast } from "./dialog.js";

/** The event id of the last message, if it is unknown whether the daemon stored it. */
const unconfirmedIds = new Map();

/** Post an event. A message that was not confirmed keeps its id, so sending it again counts only once. */
export async function sendEvent(path, message) {
  const key = JSON.stringify([path, message]);
  const id = unconfirmedIds.get(key) ?? newEventId();
  unconfirmedIds.clear();
  try {
    await post(path, { ...message, event_id: id });
  } catch (error) {
    if (error.status === 0 || error.status >= 500) unconfirmedIds.set(key, id);
    throw error;
  }
}

/** Post an event, and show `successText` or the reason for its failure. */
export async function sendAndToast(message, successText, path = "/api/planner") {
  try {
    await sendEvent(path, message);
    showToast(successText);
  } catch (error) {
    const isRejected = error.status > 0 && error.status < 500;
    const reason = error.message.replace(/^(machine|position|step|order_id): /, "");
    showToast(`${isRejected ? "Refused" : "Not confirmed"}: ${reason}`, true);
  }
}
