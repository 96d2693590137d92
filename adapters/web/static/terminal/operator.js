// Keeps track of who is signed in on this terminal, and of the badges that it has seen. Both survive a reload.

import { MINUTE } from "../duration.js";
import { now } from "../live.js";
import { loadStored, saveStored } from "../storage.js";
import { machine } from "./machine.js";

export const MAX_NAME_LENGTH = 200;
const SESSION_KEY = `operator ${machine}`;
const BADGES_KEY = "badges";
const MAX_BADGES = 200;
const MAX_SESSION_MS = 12 * 60 * MINUTE;
/** Someone who takes over this shortly before a shift ends has come early for the next one. */
const HANDOVER_MS = 20 * MINUTE;

const loadSession = () => loadStored(SESSION_KEY, null);

/** Return the operator who is signed in, as `{ name, until }`, or null. */
export function currentOperator() {
  const session = loadSession();
  return session && now() < session.until ? session : null;
}

/** Return the name of the operator whom the end of a shift has signed out, until `signOut` or a sign-in clears it. */
export function expiredOperator() {
  return currentOperator() ? undefined : loadSession()?.name;
}

/** Sign an operator in until the next of the instants `shiftEnds`. The same operator again changes nothing. */
export function signIn(text, shiftEnds = []) {
  const name = findBadge(text) ?? text;
  if (currentOperator()?.name === name) return;
  const until = Math.min(now() + MAX_SESSION_MS, ...shiftEnds.filter((end) => end > now() + HANDOVER_MS));
  saveStored(SESSION_KEY, { name, until });
  const others = loadStored(BADGES_KEY, []).filter((badge) => badge !== name);
  saveStored(BADGES_KEY, [name, ...others].slice(0, MAX_BADGES));
}

/** Sign the operator out. */
export function signOut() {
  saveStored(SESSION_KEY, null);
}

/** Return the name under which this text has signed in on this device before, in any case of letters, or undefined. */
export function findBadge(text) {
  return loadStored(BADGES_KEY, []).find((badge) => badge.toLowerCase() === text.toLowerCase());
}
