// Sends HTTP requests to the daemon.

/** A failed request. `status` is the HTTP status, or 0 if no response came. */
export class RequestError extends Error {
  constructor(status, message, body = null) {
    super(message);
    this.status = status;
    this.body = body;
  }
}

let rewordError = (message) => message;

/** Have `reword` applied to the daemon's error message in every failed request. */
export function rewordErrorsWith(reword) {
  rewordError = reword;
}

/** Go to the sign-in page, which returns to the current page afterwards. */
export function redirectToSignIn() {
  location.assign(`/sign-in?next=${encodeURIComponent(location.pathname + location.search)}`);
}

/**
 * Send a request and return the JSON of its response, or null if it has none.
 * A Blob is sent as a file, and any other body as JSON. Throws a RequestError if the request fails.
 */
export async function request(method, path, body, { timeoutS = 60, headers = {} } = {}) {
  const options = { method, headers: { ...headers } };
  if (body !== undefined) {
    const isFile = body instanceof Blob;
    options.headers["content-type"] = isFile ? "application/octet-stream" : "application/json";
    options.body = isFile ? body : JSON.stringify(body);
  }
  const controller = new AbortController();
  const timer = setTimeout(() => controller.abort(), timeoutS * 1000);
  let response;
  let json;
  try {
    response = await fetch(path, { ...options, signal: controller.signal });
    json = response.headers.get("content-type")?.includes("json") ? await response.json() : null;
  } catch {
    throw new RequestError(0, "the daemon does not answer");
  } finally {
    clearTimeout(timer);
  }
  if (response.status === 401 && location.pathname !== "/sign-in") redirectToSignIn();
  if (!response.ok) throw new RequestError(response.status, rewordError(json?.error ?? response.statusText), json);
  return json;
}

/** Send a GET request. See `request`. */
export function get(path, options) {
  return request("GET", path, undefined, options);
}

/** Send a POST request. See `request`. */
export function post(path, body, options) {
  return request("POST", path, body, options);
}

/** Return a random event id. `crypto.randomUUID` is not available on pages that come over plain HTTP. */
export function newEventId() {
  const bytes = crypto.getRandomValues(new Uint8Array(12));
  return `web-${Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("")}`;
}
