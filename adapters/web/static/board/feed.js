// Keeps the state up with the daemon. The live channel only says that there is a new plan.

import { get } from "../api.js";
import { subscribe } from "../live.js";
import { linked, state, update, watch } from "./state.js";

const [ALARM_BEAT, RETRY] = [3000, 2000];
const rest = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** A function that asks for `path` anew: at once, or after a rest if it has just been asked for. */
function fetcher(path, pause, take) {
  let [wanted, running] = [false, false];
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    while (wanted && state.online && !document.hidden) {
      wanted = false;
      const answer = await get(`/api/board/${path}`).catch(() => null);
      if (answer) queueMicrotask(() => take(answer));
      else wanted = true;
      await rest(answer ? pause : RETRY);
    }
    running = false;
  };
}

const firstCome = fetcher("first-come", 1000, (figures) => update({ firstCome: figures }));
const history = fetcher("history", 1000, ({ plans }) => update({ history: plans }));
const alarms = fetcher("alarms", 1000, (news) => {
  if (JSON.stringify([news.alarms, news.broker]) !== JSON.stringify([state.alarms, state.broker])) update(news);
});
const chart = fetcher("chart", 400, (plan) => {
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
