// Converts between instants and positions on the chart's time axis, on which closed time may take no room.

/** A time axis without some periods. A position is an instant less the hidden time before it, in milliseconds. */
export class TimeScale {
  /** `periods` are the sorted `[start, end]` pairs to hide. They must not overlap. */
  constructor(periods = []) {
    let hiddenMs = 0;
    this.gaps = periods.map(([start, end]) => {
      const position = start - hiddenMs;
      hiddenMs += end - start;
      return { start, end, position };
    });
  }

  /** Return the position of an instant. All instants of a hidden period have the same one. */
  toPosition(instant) {
    const gap = this.lastGap("start", instant);
    return gap ? gap.position + Math.max(0, instant - gap.end) : instant;
  }

  /** Return the instant at a position. At a hidden period, that is its end. */
  toInstant(position) {
    const gap = this.lastGap("position", position);
    return gap ? gap.end + position - gap.position : position;
  }

  /** Return the instant itself, or if it is hidden the end of its period. */
  nextVisible(instant) {
    return Math.max(instant, this.lastGap("start", instant)?.end ?? instant);
  }

  /** Return the last gap whose field `key` is at most `value`, by binary search. */
  lastGap(key, value) {
    let low = 0;
    let high = this.gaps.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.gaps[middle][key] <= value) low = middle + 1;
      else high = middle;
    }
    return this.gaps[low - 1];
  }
}

/** Return the periods in which every machine is closed. Maintenance, and work outside the shifts, stay in view. */
export function findClosedPeriods({ calendars, periods, machines, span }) {
  const shown = [
    ...calendars.flat(),
    ...periods.filter(({ type }) => type === "maintenance").map(({ start, end }) => [start, end]),
  ];
  const betweenShifts = new TimeScale(findGaps(shown, span));
  const pastWork = machines.flatMap(({ operations }) => operations.filter(({ status }) => status === "done"));
  const wouldVanish = pastWork.filter(({ start, end }) => betweenShifts.nextVisible(start) >= end);
  return findGaps([...shown, ...wouldVanish.map(({ start, end }) => [start, end])], span);
}

/** Return the parts of `[from, to]` before the last period that none of the periods covers. */
function findGaps(periods, [from, to]) {
  const gaps = [];
  let coveredUntil = from;
  for (const [start, end] of periods.toSorted(([one], [other]) => one - other)) {
    if (start > coveredUntil && start <= to) gaps.push([coveredUntil, start]);
    coveredUntil = Math.max(coveredUntil, end);
  }
  return gaps;
}
