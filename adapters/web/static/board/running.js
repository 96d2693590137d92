// Tells which operations a machine is at work on now. That changes with the shifts, even without a new plan.

/**
 * Return whether a machine works on an operation at this instant.
 * Work that is left running at the end of a shift stands still. Work that was started in closed time does not.
 */
function isAtWork({ status, start, machine }, now) {
  if (status !== "running") return false;
  const lastShift = machine.windows.findLast(([opens]) => opens <= now);
  return !lastShift || now < lastShift[1] || start >= lastShift[1];
}

/** Set `atWork` on the operations, and the status "running" or "started" on their orders. Return if any changed. */
export function markRunning({ machines, orders }, now) {
  let hasChanged = false;
  for (const operation of machines.flatMap(({ operations }) => operations)) {
    const atWork = isAtWork(operation, now);
    hasChanged ||= atWork !== operation.atWork;
    operation.atWork = atWork;
  }
  for (const order of orders) {
    if (order.status !== "started" && order.status !== "running") continue;
    order.status = order.operations.some(({ atWork }) => atWork) ? "running" : "started";
  }
  return hasChanged;
}
