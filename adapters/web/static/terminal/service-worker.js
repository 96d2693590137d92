// Serves the terminal's files from the cache when the daemon is out of reach, so that the page can be reloaded.

const NETWORK_TIMEOUT_MS = 4000;

/** Return the daemon's response, or the cached one if the daemon is slow, unreachable, busy or failing. */
async function fetchOrUseCache(request) {
  const fromNetwork = fetch(request);
  const timeout = new Promise((resolve) => setTimeout(resolve, NETWORK_TIMEOUT_MS));
  const response = await Promise.race([fromNetwork.catch(() => null), timeout]);
  if (response && response.status < 429) return response;
  return (await caches.match(request, { ignoreSearch: true })) ?? fromNetwork;
}

addEventListener("install", () => skipWaiting());
addEventListener("fetch", (event) => {
  const { request } = event;
  if (request.mode === "navigate" || new URL(request.url).pathname.startsWith("/static/")) {
    event.respondWith(fetchOrUseCache(request));
  }
});
