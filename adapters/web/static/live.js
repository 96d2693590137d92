// Live updates, and the shop's clock.

import { signIn } from "./api.js";

const SILENCE = 7000;
const [FIRST_RETRY, LAST_RETRY] = [250, 3000];
const [SIGN_IN, UNKNOWN] = [4401, 4404];

/** The daemon's clock as last heard. The device's own may be set wrong, so it only tells how much time has passed. */
export const clock = { shop: Date.now(), device: Date.now(), speed: 1 };

/** The shop's time, in epoch milliseconds. */
export const now = () => Math.round(clock.shop + (Date.now() - clock.device) * clock.speed);

/**
 * Listen to a channel for good. `onData` gets each update, and the newest again after a new connection.
 * `onState` gets "online" at every sign of life, "offline", or "unknown" if the daemon knows no such key.
 */
export function subscribe(channel, { key = "", onData, onState = () => {} }) {
  const address = `${location.origin.replace("http", "ws")}/live?${new URLSearchParams({ channel, key })}`;
  let delay = FIRST_RETRY;
  let socket, timer;

  function after(milliseconds, action) {
    clearTimeout(timer);
    timer = setTimeout(action, milliseconds);
  }

  function lost(event) {
    socket.onmessage = socket.onclose = null;
    socket.close();
    if (event?.code === SIGN_IN) return signIn();
    onState(event?.code === UNKNOWN ? "unknown" : "offline");
    after(delay * (1 + Math.random() / 2), connect);
    delay = Math.min(2 * delay, LAST_RETRY);
  }

  function connect() {
    socket = new WebSocket(address);
    socket.onclose = lost;
    socket.onmessage = (event) => {
      const message = JSON.parse(event.data);
      Object.assign(clock, { shop: message.now, device: Date.now(), speed: message.speed });
      delay = FIRST_RETRY;
      after(SILENCE, lost);
      if ("data" in message) onData(message.data);
      onState("online");
    };
    after(SILENCE, lost);
  }

  addEventListener("offline", () => lost());
  connect();
}
