// Finds jobs in a terminal's list: among its `items`, the `joinable` work of other machines, and the `finished` jobs.

import { operationKey } from "./machine.js";

/** Return a job with all its fields. One that an earlier version of the page has stored lacks some. */
export function completeJob(job, isMachineDown = false) {
  const total = job.quantity + job.done + job.scrap;
  return {
    counted: job.done,
    own_good: job.done,
    own_scrap: job.scrap,
    needed: total,
    supply: total,
    running_here: job.status === "running" || (job.status === "paused" && isMachineDown),
    others: [],
    route: [],
    arrived: null,
    ...job,
  };
}

/** Return a list with all its fields, as `completeJob` does for a job. */
export function completeList(list) {
  const items = list.items.map((job) => completeJob(job, list.state === "down"));
  return { finished: [], joinable: [], concurrent: 1, ...list, items };
}

/** Return every job that the screen offers. */
export function allJobs(list) {
  return [...list.items, ...list.joinable, ...list.finished];
}

/** Return the present state of a job, or undefined if the screen does not offer it. */
export function findJob(list, job) {
  return allJobs(list).find((each) => operationKey(each) === operationKey(job));
}

/** Return the first of these jobs that belongs to a scanned order. */
export function findOrder(jobs, text) {
  // A scanner types capitals as small letters when Caps Lock is on.
  const isMatch = (code) => code?.toLowerCase() === text.toLowerCase();
  return (
    jobs.find((job) => job.order_id === text) ?? jobs.find((job) => isMatch(job.order_id) || isMatch(job.scan_code))
  );
}

/** Return the jobs that this machine has in hand. */
export function runningJobs(list) {
  return list.items.filter((job) => job.running_here);
}

/** Return the running job that a start of `job` would pause, or undefined if there is room. It is the oldest. */
export function jobPausedByStart(list, job) {
  const running = runningJobs(list);
  if (job.running_here || running.length < list.concurrent) return undefined;
  return running.sort((a, b) => new Date(a.start) - new Date(b.start))[0];
}
