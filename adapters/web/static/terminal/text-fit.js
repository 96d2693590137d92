// Fits text into the room that it has, so that an order's id stays on one line and a job's details stay in view.

import { el } from "../dom.js";

const MIN_DETAILS_PX = 13;
const SHRINK_FACTOR = 0.95;
/** Fonts are drawn a little wider at some sizes than they measure at another. */
const WIDTH_MARGIN = 1.05;
const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `800 100px ${getComputedStyle(document.documentElement).fontFamily}`;

/** Return an element with an order's id. Its style gets `--width-em`, from which the font size follows. */
export function fittedOrderId(tag, orderId) {
  const element = el(`${tag}.order`, {}, orderId);
  // The page draws all digits as wide as a zero.
  const widthEm = ruler.measureText(orderId.replace(/\d/g, "0")).width / 100;
  element.style.setProperty("--width-em", (widthEm * WIDTH_MARGIN).toFixed(2));
  return element;
}

/** Return a text as children for `el`, in which a word with a hyphen or a slash breaks only if it fills a line. */
export function withWholeWords(text) {
  return text.split(/(\s+)/).map((word) => (/.[-/]./.test(word) ? el("span.whole", {}, word) : word));
}

/** Make an element's font smaller until its content fits. What does not fit at the smallest size can be scrolled. */
export function shrinkToFit(element) {
  if (!element) return;
  element.style.fontSize = "";
  let size = parseFloat(getComputedStyle(element).fontSize);
  while (element.scrollHeight > element.clientHeight && size > MIN_DETAILS_PX) {
    size = Math.max(MIN_DETAILS_PX, size * SHRINK_FACTOR);
    element.style.fontSize = `${size}px`;
  }
}
