// Formats numbers and text for the board, which is in English only. Times are in time.js.

/** Format a share from 0 to 1 as a whole percentage. */
export function formatPercent(share) {
  return `${Math.round(share * 100)}%`;
}

/** Format a number with its noun, such as "1 order" or "3 orders". */
export function formatCount(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

/** Format a number with thousands separators and at most so many decimals. */
export function formatNumber(value, decimals = 2) {
  return value.toLocaleString("en", { maximumFractionDigits: decimals });
}

/** Format a measured value of any size with four significant digits. */
export function formatMeasurement(value) {
  return value.toLocaleString("en", { maximumSignificantDigits: 4 });
}

/** Return the text with a capital first letter. */
export function capitalise(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
