// Runs the sign-in page. It sends the access key once, in a header, and the response sets the session cookie.

import { get, request } from "./api.js";
import { $, el, setChildren } from "./dom.js";
import { languageButton, t } from "./i18n.js";

let session = await get("/api/session").catch(() => null);

/** Return the page to open after signing in: `?next=` if it is on this site, else the role's own page. */
function destinationFor({ role, machines }) {
  const next = new URL(new URLSearchParams(location.search).get("next") ?? "/", location.origin);
  if (next.origin === location.origin && next.pathname !== "/") return next.href;
  return role === "terminal" ? `/terminal/${encodeURIComponent(machines[0])}` : "/";
}

async function submitKey(event) {
  event.preventDefault();
  const key = $("#key").value.trim();
  let status = 401;
  try {
    // A key is always printable ASCII, and a header could not carry anything else.
    if (/^[!-~]+$/.test(key)) {
      const signedIn = await get("/api/session", { headers: { authorization: `Bearer ${key}` } });
      return location.replace(destinationFor(signedIn));
    }
  } catch (error) {
    status = error.status;
  }
  $(".error").textContent = t({ 401: "signin.wrong", 429: "signin.wait" }[status] ?? "link.offline");
  $("#key").select();
}

async function signOut() {
  await request("DELETE", "/api/session");
  session = null;
  render();
}

function render() {
  const noAutocorrect = {
    autocapitalize: "none",
    autocorrect: "off",
    spellcheck: "false",
    autocomplete: "current-password",
  };
  const toggleKeyVisible = (event) => {
    $("#key").type = event.target.checked ? "text" : "password";
  };
  document.title = t("signin.title");
  setChildren(
    $("main"),
    el("header", {}, el("h1", {}, t("signin.title")), languageButton(render)),
    el("p.muted", {}, t("signin.help")),
    el(
      "form",
      { onsubmit: submitKey },
      el("label", { for: "key" }, t("signin.key")),
      el("input", { id: "key", type: "password", required: true, ...noAutocorrect }),
      el("label", {}, el("input", { type: "checkbox", onchange: toggleKeyVisible }), t("signin.show")),
      el("p.error", { role: "alert" }),
      el("button.primary", {}, t("signin.title")),
    ),
    session?.keys && el("p.muted", {}, t("signin.as", { role: t(`role.${session.role}`) })),
    session?.keys && el("button", { onclick: signOut }, t("signin.out")),
  );
  $("#key").focus();
}

if (session && !session.keys) location.replace(destinationFor(session));
else render();
