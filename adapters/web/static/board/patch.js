// Updates part of the page in place, so that elements which have not changed stay the same objects.

import { el } from "../dom.js";

/**
 * Set the children of an element like `setChildren`, but keep those that have not changed.
 * That preserves the focus, and a click whose button is down while a new plan arrives.
 */
export function patchChildren(element, ...children) {
  patch(element, el("div", {}, ...children));
}

/** Change the children of `element` to match those of `model`. */
function patch(element, model) {
  const old = [...element.childNodes];
  const wantedNodes = [...model.childNodes];
  wantedNodes.forEach((child, index) => {
    const existing = old[index];
    if (!existing) {
      element.append(child);
    } else if (canReuse(existing, child)) {
      existing.onclick = child.onclick;
      patch(existing, child);
    } else {
      existing.replaceWith(child);
    }
  });
  for (const surplus of old.slice(wantedNodes.length)) surplus.remove();
}

/**
 * Return whether a node can stand for another, apart from its children.
 * A button with another label is another button, unless it names the order that it stands for.
 */
function canReuse(current, wanted) {
  const renamed = current.nodeName === "BUTTON" && !current.dataset.order && current.textContent !== wanted.textContent;
  return !renamed && current.cloneNode().isEqualNode(wanted.cloneNode());
}
