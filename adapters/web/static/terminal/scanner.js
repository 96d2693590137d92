// Reads barcode scans. A scanner acts as a keyboard that types fast and usually ends with Enter or Tab.

const END_OF_SCAN_MS = 300;
const DISCARD_AFTER_MS = 3000;

/**
 * Call `onScan` with the text of each scan.
 * A scan without Enter or Tab counts after a short pause, but only if `isListed(text)` says that it is a known
 * order.
 */
export function listenForScans(onScan, isListed) {
  let typed = "";
  let lastKeyAt = 0;
  let timer = null;

  function finishScan() {
    const text = typed.trim();
    typed = "";
    if (text) onScan(text);
  }

  addEventListener("keydown", (event) => {
    if (document.querySelector("dialog[open]") || event.metaKey || (event.ctrlKey && !event.altKey)) return;
    if (event.timeStamp - lastKeyAt > DISCARD_AFTER_MS) typed = "";
    const isEndKey = event.key === "Enter" || event.key === "Tab";
    const isCharacter = [...(event.key ?? "")].length === 1;
    if (!(isEndKey || isCharacter) || (!typed && (isEndKey || event.key === " "))) return;
    // The button that was tapped last still has the focus, and a scan's Enter or space would press it again.
    event.preventDefault();
    document.activeElement?.blur();
    clearTimeout(timer);
    lastKeyAt = event.timeStamp;
    if (isEndKey) return finishScan();
    typed += event.key;
    timer = setTimeout(() => isListed(typed.trim()) && finishScan(), END_OF_SCAN_MS);
  });
}
