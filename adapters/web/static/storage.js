// Stores JSON values on the device. If the browser refuses, a value is kept in memory until the page closes.

const memoryOnly = new Map();

/** Return the value stored under `name`, or `fallback` if there is none or it cannot be read. */
export function loadStored(name, fallback) {
  try {
    return JSON.parse(memoryOnly.get(name) ?? localStorage.getItem(name)) ?? fallback;
  } catch {
    return fallback;
  }
}

/** Store a value under `name`. */
export function saveStored(name, value) {
  const text = JSON.stringify(value);
  try {
    localStorage.setItem(name, text);
    memoryOnly.delete(name);
  } catch {
    memoryOnly.set(name, text);
  }
}

/** Return whether the value stored under `name` will survive a reload. */
export function isPersisted(name) {
  return !memoryOnly.has(name);
}
