// A barcode scanner is a keyboard that types fast and, as a rule, ends with Enter or Tab.

const [END_OF_BURST, FORGET_AFTER] = [300, 3000];

/** `isListed(text)` lets a scanner that sends no Enter select an order too. */
export function listenForScans(onScan, isListed) {
  let [typed, last, timer] = ["", 0, null];

  function done() {
    const text = typed.trim();
    typed = "";
    if (text) onScan(text);
  }

  addEventListener("keydown", (event) => {
    if (document.querySelector("dialog[open]") || event.metaKey || (event.ctrlKey && !event.altKey)) return;
    if (event.timeStamp - last > FORGET_AFTER) typed = "";
    const ends = event.key === "Enter" || event.key === "Tab";
    const character = [...(event.key ?? "")].length === 1;
    if (!(ends || character) || (!typed && (ends || event.key === " "))) return;
    // The button that was tapped last still has the focus, and a scan's Enter or space would press it again.
    event.preventDefault();
    document.activeElement?.blur();
    clearTimeout(timer);
    last = event.timeStamp;
    if (ends) return done();
    typed += event.key;
    timer = setTimeout(() => isListed(typed.trim()) && done(), END_OF_BURST);
  });
}
