// Sets up the tablet for use as a terminal. Browsers allow both features only over HTTPS and on localhost.

/** Register the service worker and cache this page's files, so that it can be reloaded offline. */
export async function cachePageForOffline() {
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

/** Keep the screen from turning off while the page is visible. */
export function keepScreenOn() {
  const requestWakeLock = () => navigator.wakeLock?.request("screen").catch(() => {});
  document.addEventListener("visibilitychange", requestWakeLock);
  requestWakeLock();
}
