// Keeps the state up with the daemon. The live channel only says that there is a new plan.

import { get, post } from "../api.js";
import { subscribe } from "../live.js";
import { linked, state, update, watch } from "./state.js";

const [ALARM_BEAT, RETRY, PATIENCE] = [3000, 2000, 60_000];
const rest = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const isBusy = ({ status }) => status === 429 || status === 503;

/**
 * A function that asks for `path` anew: at once, or after a rest if it has just been asked for.
 * It tries until there is an answer, or a refusal for `refused` that will not pass by itself.
 */
export function fetcher(path, pause, take, refused) {
  let [wanted, running] = [false, false];
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    while (wanted && state.online && !document.hidden) {
      wanted = false;
      const answer = await get(path).catch((refusal) => {
        if (refused && refusal.status && !isBusy(refusal)) refused(refusal);
        else wanted = true;
      });
      if (answer) queueMicrotask(() => take(answer));
      await rest(answer ? pause : RETRY);
    }
    running = false;
  };
}

/** A question for the daemon's worker, which may be starting or have others to answer first. */
export async function ask(path, body) {
  for (const last = Date.now() + PATIENCE; ; await rest(RETRY)) {
    try {
      return await (body ? post(path, body) : get(path));
    } catch (refusal) {
      if (!isBusy(refusal) || Date.now() > last) throw refusal;
    }
  }
}

/** Have the worker started while a question is typed. If this fails, the question starts it. */
export const getReady = () => post("/api/board/ready", {}).catch(() => null);

const firstCome = fetcher("/api/board/first-come", 1000, (figures) => update({ firstCome: figures }));
const history = fetcher("/api/board/history", 1000, ({ plans }) => update({ history: plans }));
const alarms = fetcher("/api/board/alarms", 1000, (news) => {
  if (JSON.stringify([news.alarms, news.broker]) !== JSON.stringify([state.alarms, state.broker])) update(news);
});
const chart = fetcher("/api/board/chart", 400, (plan) => {
  update({ plan: linked(plan) });
  firstCome();
  alarms();
});

export function connect() {
  watch(["plan", "tab"], () => state.tab === "History" && history());
  setInterval(alarms, ALARM_BEAT);
  document.addEventListener("visibilitychange", chart);
  subscribe("board", {
    onData() {
      if (!state.online) update({ online: true, lost: false });
      chart();
    },
    onState(link) {
      if (link !== "online") update({ online: false, lost: true });
      else Object.assign(state, { heard: Date.now(), lost: false });
    },
  });
}
