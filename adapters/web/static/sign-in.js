// The sign-in page. The key goes out once, in a header, and the answer sets the cookie.

import { get, request } from "./api.js";
import { $, el, fill } from "./dom.js";
import { languageButton, t } from "./words.js";

let session = await get("/api/session").catch(() => null);

function destination({ role, machines }) {
  const wanted = new URL(new URLSearchParams(location.search).get("next") ?? "/", location.origin);
  if (wanted.origin === location.origin && wanted.pathname !== "/") return wanted.href;
  return role === "terminal" ? `/terminal/${encodeURIComponent(machines[0])}` : "/";
}

async function onsubmit(event) {
  event.preventDefault();
  const key = $("#key").value.trim();
  let status = 401;
  try {
    // No key holds anything else, and a header could not carry it.
    if (/^[!-~]+$/.test(key)) {
      return location.replace(destination(await get("/api/session", { headers: { authorization: `Bearer ${key}` } })));
    }
  } catch (refusal) {
    status = refusal.status;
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
  const plain = { autocapitalize: "none", autocorrect: "off", spellcheck: "false", autocomplete: "current-password" };
  const onchange = (event) => void ($("#key").type = event.target.checked ? "text" : "password");
  document.title = t("signin.title");
  fill(
    $("main"),
    el("header", {}, el("h1", {}, t("signin.title")), languageButton(render)),
    el("p.muted", {}, t("signin.help")),
    el(
      "form",
      { onsubmit },
      el("label", { for: "key" }, t("signin.key")),
      el("input", { id: "key", type: "password", required: true, ...plain }),
      el("label", {}, el("input", { type: "checkbox", onchange }), t("signin.show")),
      el("p.error", { role: "alert" }),
      el("button.primary", {}, t("signin.title")),
    ),
    session?.keys && el("p.muted", {}, t("signin.as", { role: t(`role.${session.role}`) })),
    session?.keys && el("button", { onclick: signOut }, t("signin.out")),
  );
  $("#key").focus();
}

if (session && !session.keys) location.replace(destination(session));
else render();
