// The second half of a double tap must not land on whatever the first half brought up.

const SETTLE = 600;
const timers = new Map();

/** Ignore taps for a moment, on the whole page or on one part of it. */
export function settle(part = document.body) {
  clearTimeout(timers.get(part));
  part.classList.add("settling");
  timers.set(part, setTimeout(() => part.classList.remove("settling"), SETTLE));
}

addEventListener("click", (event) => event.target.closest(".settling") && event.stopPropagation(), { capture: true });
