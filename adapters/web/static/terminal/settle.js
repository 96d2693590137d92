// The second half of a double tap must not land on whatever the first half brought up.

const SETTLE = 600;
let timer = null;

/** Ignore taps for a moment. */
export function settle() {
  clearTimeout(timer);
  document.body.classList.add("settling");
  timer = setTimeout(() => document.body.classList.remove("settling"), SETTLE);
}

addEventListener("click", (event) => document.body.matches(".settling") && event.stopPropagation(), { capture: true });
