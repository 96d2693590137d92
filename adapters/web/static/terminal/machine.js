// Identifies the machine that this page is for, and the operations on its list.

function decodeOrKeep(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** The machine's name, from the page's URL. */
export const machine = decodeOrKeep(location.pathname.slice("/terminal/".length));

/** Return a string that identifies the operation of a list item or a report. */
export function operationKey({ order_id, step }) {
  return `${step} ${order_id}`;
}
