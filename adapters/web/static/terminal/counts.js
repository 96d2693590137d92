// Works out what a report's counts leave of a job. The dialogs and the list on the screen share this arithmetic.
//
// A report gives either new pieces (`made`, `scrapped`) or this machine's own totals (`done`, `scrap`).

/** Return a number of pieces without the errors that come from adding fractions. */
export function roundPieces(pieces) {
  return Number(pieces.toFixed(6));
}

/** Return the good pieces with which a job is complete. Scrap lowers that only once any surplus is used up. */
export function targetOf(job) {
  return Math.max(0, roundPieces(Math.min(job.needed, job.supply - job.scrap)));
}

/** Return a job with `quantity`, the pieces that are left, following from its counts. */
export function withQuantityLeft(job) {
  return { ...job, quantity: job.has_finish ? 0 : Math.max(0, roundPieces(targetOf(job) - job.done)) };
}

/** Return a job with a report's counts booked. */
export function withCounts(job, counts) {
  const made = counts.done === undefined ? (counts.made ?? 0) : counts.done - job.own_good;
  const scrapped = counts.scrap === undefined ? (counts.scrapped ?? 0) : counts.scrap - job.own_scrap;
  const counted = Math.max(0, roundPieces(job.counted + made));
  // Pieces that were only concluded from later steps are among those that are reported now.
  const keepsConcludedPieces = made >= 0 && !(job.has_finish && counts.done);
  const done = keepsConcludedPieces ? Math.max(job.done, counted) : counted;
  return withQuantityLeft({
    ...job,
    counted,
    done,
    scrap: Math.max(0, roundPieces(job.scrap + scrapped)),
    own_good: roundPieces(job.own_good + made),
    own_scrap: roundPieces(job.own_scrap + scrapped),
    arrived: job.arrived && Math.max(0, roundPieces(job.arrived - (done - job.done) - scrapped)),
    share: job.share && Math.max(0, roundPieces(job.share - made - scrapped)),
  });
}

/** Return how many pieces can go back to a step of a job's route, which counts from 1. */
export function countPassed(job, step) {
  if (step === job.step) return Math.min(job.done, targetOf(job));
  return Math.max(job.route[step - 1].passed, Math.min(job.done + job.scrap, job.needed));
}

/** Return a job after `quantity` pieces have gone back to `step`. They are those that have come least far. */
export function withRework(job, { step, quantity }) {
  const remaining = Math.max(0, roundPieces(countPassed(job, step) - quantity));
  const isEarlier = step < job.step;
  const done = Math.max(0, Math.min(job.done, isEarlier ? roundPieces(remaining - job.scrap) : remaining));
  return withQuantityLeft({
    ...job,
    done,
    counted: done,
    has_finish: false,
    increments: job.increments || done < job.done,
    arrived: isEarlier ? Math.max(0, roundPieces(remaining - done - job.scrap)) : job.arrived,
    route: job.route.map((each, index) =>
      index + 1 < step ? each : { ...each, passed: Math.min(each.passed, remaining) },
    ),
  });
}
