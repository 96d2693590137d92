// Builds and updates DOM elements. Nothing here parses HTML, so text that a user typed always stays text.

/** Return the first element that matches the selector. */
export function $(selector, root = document) {
  return root.querySelector(selector);
}

/** Flatten nested arrays of children, and drop every falsy child except the number 0. */
function flattenChildren(children) {
  return children.flat(Infinity).filter((child) => child || child === 0);
}

/**
 * Create an element, as in `el("button.primary", { onclick, disabled: true }, "Start")`.
 * Attributes and children that are null or false are left out. Children may be nested in arrays.
 */
export function el(name, attributes = {}, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag || "div");
  element.classList.add(...classes.filter(Boolean));
  for (const [key, value] of Object.entries(attributes)) {
    if (typeof value === "function") element[key] = value;
    else if (value !== false && value != null) element.setAttribute(key, value === true ? "" : value);
  }
  element.append(...flattenChildren(children));
  return element;
}

/** Replace all children of an element. They are given as for `el`. */
export function setChildren(element, ...children) {
  element.replaceChildren(...flattenChildren(children));
}
