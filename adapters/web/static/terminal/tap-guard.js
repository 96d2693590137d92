// Blocks taps for a moment after the screen changes, so that a double tap cannot press a button that just appeared.

const BLOCK_MS = 600;
const timers = new Map();

/** Ignore taps for a moment, on the whole page or on one part of it. */
export function blockTapsBriefly(part = document.body) {
  clearTimeout(timers.get(part));
  part.classList.add("taps-blocked");
  timers.set(
    part,
    setTimeout(() => part.classList.remove("taps-blocked"), BLOCK_MS),
  );
}

addEventListener("click", (event) => event.target.closest(".taps-blocked") && event.stopPropagation(), {
  capture: true,
});
