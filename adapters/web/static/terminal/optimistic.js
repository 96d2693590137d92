// Applies taps to the dispatch list before the daemon has confirmed them, so that work can go on without a connection.

import { withCounts, withRework } from "./counts.js";
import { completeJob, findJob, jobPausedByStart, runningJobs } from "./jobs.js";
import { operationKey } from "./machine.js";
import { eventIdOf } from "./outbox.js";

// A tap that changes nothing causes no new plan, so no list will ever name it. It is dropped after this time.
const PLAN_GRACE_MS = 3000;

/**
 * Return the list as it will be once it reflects all taps. `lastHeardAt` is when it was last known to be current.
 */
export function withPendingTaps(list, taps, lastHeardAt) {
  const validTaps = taps.filter((tap) => !tap.error);
  const undoneIds = new Set(validTaps.map((tap) => tap.body.undoes));
  const notInList = validTaps.slice(validTaps.findLastIndex((tap) => list.reports.includes(eventIdOf(tap))) + 1);
  let view = list;
  for (const tap of notInList.filter((each) => !each.answered || each.answered > lastHeardAt - PLAN_GRACE_MS)) {
    if (tap.action === "undo") {
      if (list.reports.includes(tap.body.undoes)) view = restoreSnapshot(view, tap.before);
    } else if (!undoneIds.has(eventIdOf(tap))) {
      view = applyTap(view, tap);
    }
  }
  return view;
}

/** Return what is needed to restore the screen if a tap on `item`, or on the machine, is undone. */
export function undoSnapshot(list, item) {
  const { state, down_reason, expected_up, changing } = list;
  return {
    machine: { state, down_reason, expected_up, changing },
    item,
    displaced: item && jobPausedByStart(list, item),
    wasUnlisted: item && !findJob(list, item),
  };
}

function restoreSnapshot(view, { machine, item, displaced, wasUnlisted }) {
  let restored = { ...view, ...machine };
  if (item) restored = wasUnlisted ? withoutJob(restored, item) : withJob(restored, completeJob(item));
  return displaced ? withJob(restored, displaced) : restored;
}

/** Return the list after one tap. */
function applyTap(view, { action, body, before }) {
  if (action === "up") return { ...view, state: "up", down_reason: null, expected_up: null };
  if (action === "down") {
    return { ...view, state: "down", down_reason: body.reason ?? view.down_reason, expected_up: body.expected_up };
  }
  const job = findJob(view, before.item) ?? completeJob(before.item);
  if (action === "rework") return applyRework(view, job, body);
  if (action === "changeover") {
    return { ...withJob(makeRoom(view, job), job), changing: [job.order_id, job.step] };
  }
  const counted = withCounts(job, body);
  if (body.action === "finish") return withJob(view, asDone({ ...counted, has_finish: true }));
  if (body.action !== "start" && counted.quantity === 0) return withJob(view, asDone(counted));
  if (body.action === "pause") return withJob(view, asPaused(counted));
  return { ...withJob(makeRoom(view, job), asRunning(counted, body.at)), changing: null };
}

function applyRework(view, job, body) {
  const reworked = withRework(job, body);
  if (!job.running_here && job.status !== "paused") {
    reworked.status = body.step < job.step ? "waiting" : "ready";
  }
  return withJob(view, reworked);
}

function asRunning(job, at) {
  if (job.running_here) return job;
  return {
    ...job,
    status: "running",
    running_here: true,
    start: at,
    changeover: null,
    planned_on: null,
    increments: job.increments || job.quantity === 0,
  };
}

/** Return a job that this machine has stopped. If other machines run it, the rest is left to them. */
function asPaused(job) {
  if (job.quantity === 0) return asDone(job);
  return { ...job, status: job.others.length ? "ready" : "paused", running_here: false, share: null };
}

function asDone(job) {
  return { ...job, status: "done", running_here: false, quantity: 0, others: [], start: null, end: null };
}

/** Return the list with the job paused that must give way to `job`, if the machine is full. */
function makeRoom(view, job) {
  const displaced = jobPausedByStart(view, job);
  return displaced ? withJob(view, asPaused(displaced)) : view;
}

function withoutJob(view, job) {
  const others = (jobs) => jobs.filter((each) => operationKey(each) !== operationKey(job));
  return { ...view, items: others(view.items), finished: others(view.finished), joinable: others(view.joinable) };
}

/** Return the list with a job where its state puts it. On the list itself, that is behind the running jobs. */
function withJob(view, job) {
  const rest = withoutJob(view, job);
  if (job.status === "done") return { ...rest, finished: [job, ...rest.finished] };
  if (job.others.length && !job.running_here) return { ...rest, joinable: [job, ...rest.joinable] };
  const known = view.items.find((each) => operationKey(each) === operationKey(job));
  if (known?.running_here && job.running_here) {
    return { ...view, items: view.items.map((each) => (each === known ? job : each)) };
  }
  return { ...rest, items: [...runningJobs(rest), job, ...rest.items.filter((each) => !each.running_here)] };
}
