// Reads barcode scans. A scanner acts as a keyboard that types fast and usually ends with Enter or Tab.

const END_OF_SCAN_MS = 300;
const DISCARD_AFTER_MS = 3000;
/** No person types this many keys with so little time between them. */
const MIN_BURST_KEYS = 3;
const MAX_BURST_GAP_MS = 50;

const isEndKey = (event) => event.key === "Enter" || event.key === "Tab";
const isCharacter = (event) => [...(event.key ?? "")].length === 1;

/**
 * Return a `keydown` handler that tells a scan from typing, for a place that takes both.
 * `onFirstKey` is called before each run of keys, and `onScan` with the text if that run turns out to be a scan.
 */
export function detectScans(onFirstKey, onScan) {
  let burst = "";
  let lastKeyAt = -Infinity;
  return (event) => {
    if (!isEndKey(event) && !isCharacter(event)) return;
    if (event.timeStamp - lastKeyAt > MAX_BURST_GAP_MS) burst = "";
    lastKeyAt = event.timeStamp;
    if (isCharacter(event)) {
      if (!burst) onFirstKey();
      burst += event.key;
      return;
    }
    if (burst.length >= MIN_BURST_KEYS) {
      event.preventDefault();
      onScan(burst.trim());
    }
    burst = "";
  };
}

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
    if (!(isEndKey(event) || isCharacter(event)) || (!typed && (isEndKey(event) || event.key === " "))) return;
    // The button that was tapped last still has the focus, and a scan's Enter or space would press it again.
    event.preventDefault();
    document.activeElement?.blur();
    clearTimeout(timer);
    lastKeyAt = event.timeStamp;
    if (isEndKey(event)) return finishScan();
    typed += event.key;
    timer = setTimeout(() => isListed(typed.trim()) && finishScan(), END_OF_SCAN_MS);
  });
}
