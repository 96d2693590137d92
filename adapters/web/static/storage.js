// What a page keeps on its device. Where the browser refuses that, it lasts as long as the page.

const unsaved = new Map();

export function load(name, otherwise) {
  try {
    return JSON.parse(unsaved.get(name) ?? localStorage.getItem(name)) ?? otherwise;
  } catch {
    return otherwise;
  }
}

export function save(name, value) {
  const text = JSON.stringify(value);
  try {
    localStorage.setItem(name, text);
    unsaved.delete(name);
  } catch {
    unsaved.set(name, text);
  }
}

export const isSafe = (name) => !unsaved.has(name);
