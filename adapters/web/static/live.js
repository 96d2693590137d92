// Receives live updates over a WebSocket, and keeps track of the shop's clock.

import { redirectToSignIn } from "./api.js";

/** The daemon sends a heartbeat every two seconds. After this long without one, the connection counts as lost. */
const SILENCE_TIMEOUT_MS = 7000;
const MIN_RETRY_MS = 250;
const MAX_RETRY_MS = 3000;
const CLOSE_UNAUTHORISED = 4401;
const CLOSE_NOT_FOUND = 4404;

/**
 * The shop's time in the last message, the device's time when that arrived, and the speed of the shop's clock.
 * The device's clock may be set wrong, so it only measures how much time has passed.
 */
export const clock = { shop: Date.now(), device: Date.now(), speed: 1 };

/** Return the shop's time, in epoch milliseconds. */
export function now() {
  return Math.round(clock.shop + (Date.now() - clock.device) * clock.speed);
}

/**
 * Subscribe to a live channel, and reconnect whenever the connection is lost.
 * `onData` gets each update, and the newest one again after a reconnect. `onState` gets "online" with every
 * message, "offline" when the connection is lost, or "unknown" if the daemon does not know the channel or key.
 */
export function subscribe(channel, { key = "", onData, onState = () => {} }) {
  const address = `${location.origin.replace("http", "ws")}/live?${new URLSearchParams({ channel, key })}`;
  let retryMs = MIN_RETRY_MS;
  let socket;
  let timer;

  function restartTimer(milliseconds, action) {
    clearTimeout(timer);
    timer = setTimeout(action, milliseconds);
  }

  function onDisconnect(event) {
    socket.onmessage = null;
    socket.onclose = null;
    socket.close();
    if (event?.code === CLOSE_UNAUTHORISED) return redirectToSignIn();
    onState(event?.code === CLOSE_NOT_FOUND ? "unknown" : "offline");
    restartTimer(retryMs * (1 + Math.random() / 2), connect);
    retryMs = Math.min(2 * retryMs, MAX_RETRY_MS);
  }

  function connect() {
    socket = new WebSocket(address);
    socket.onclose = onDisconnect;
    socket.onmessage = (event) => {
      const message = JSON.parse(event.data);
      Object.assign(clock, { shop: message.now, device: Date.now(), speed: message.speed });
      retryMs = MIN_RETRY_MS;
      restartTimer(SILENCE_TIMEOUT_MS, onDisconnect);
      if ("data" in message) onData(message.data);
      onState("online");
    };
    restartTimer(SILENCE_TIMEOUT_MS, onDisconnect);
  }

  addEventListener("offline", () => onDisconnect());
  connect();
}
