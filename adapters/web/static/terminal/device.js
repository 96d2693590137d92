// Asks the tablet to behave as a terminal. Browsers grant both wishes only over HTTPS and on localhost.

export async function keepPageForOffline() {
  if (!navigator.serviceWorker) return;
  const loaded = performance.getEntriesByType("resource").map((entry) => new URL(entry.name).pathname);
  const files = new Set([location.pathname, ...loaded.filter((path) => path.startsWith("/static/"))]);
  try {
    await navigator.serviceWorker.register("/terminal-worker.js", { scope: "/terminal/" });
    await (await caches.open("terminal")).addAll(files);
  } catch (error) {
    console.warn("this page will not open without a connection", error);
  }
}

export function keepScreenOn() {
  const ask = () => navigator.wakeLock?.request("screen").catch(() => {});
  document.addEventListener("visibilitychange", ask);
  ask();
}
