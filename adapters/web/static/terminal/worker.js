// Lets a terminal be reloaded while the daemon is out of reach. The daemon's own files always come first.

const PATIENCE = 4000;

async function answer(request) {
  const fresh = fetch(request);
  const tooSlow = new Promise((resolve) => setTimeout(resolve, PATIENCE));
  const response = await Promise.race([fresh.catch(() => null), tooSlow]);
  if (response && response.status < 429) return response;
  return (await caches.match(request, { ignoreSearch: true })) ?? fresh;
}

addEventListener("install", () => skipWaiting());
addEventListener("fetch", (event) => {
  const { request } = event;
  if (request.mode === "navigate" || new URL(request.url).pathname.startsWith("/static/")) {
    event.respondWith(answer(request));
  }
});
