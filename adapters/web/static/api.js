// Requests to the daemon.

/** A request that got no answer (status 0), or an answer that refuses it. */
export class Refusal extends Error {
  constructor(status, message, body = null) {
    super(message);
    this.status = status;
    this.body = body;
  }
}

export function signIn() {
  location.assign(`/sign-in?next=${encodeURIComponent(location.pathname + location.search)}`);
}

/** The answer's JSON. A Blob is sent as a file, any other body as JSON. Throws a Refusal. */
export async function request(method, path, body, { seconds = 60, headers = {} } = {}) {
  const options = { method, headers: { ...headers } };
  if (body !== undefined) {
    const file = body instanceof Blob;
    options.headers["content-type"] = file ? "application/octet-stream" : "application/json";
    options.body = file ? body : JSON.stringify(body);
  }
  const patience = new AbortController();
  const timer = setTimeout(() => patience.abort(), seconds * 1000);
  let response, answer;
  try {
    response = await fetch(path, { ...options, signal: patience.signal });
    answer = response.headers.get("content-type")?.includes("json") ? await response.json() : null;
  } catch {
    throw new Refusal(0, "the daemon does not answer");
  } finally {
    clearTimeout(timer);
  }
  if (response.status === 401 && location.pathname !== "/sign-in") signIn();
  if (!response.ok) throw new Refusal(response.status, answer?.error ?? response.statusText, answer);
  return answer;
}

export const get = (path, options) => request("GET", path, undefined, options);
export const post = (path, body, options) => request("POST", path, body, options);

/** An event id. Browsers keep randomUUID from pages that come over plain HTTP. */
export function newId() {
  const bytes = crypto.getRandomValues(new Uint8Array(12));
  return `web-${Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("")}`;
}
