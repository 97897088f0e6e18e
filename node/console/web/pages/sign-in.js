// Asks for a secret, and finds out what it may do.

import { Client, Failure } from "../client.js";
import { h } from "../dom.js";
import { go } from "../route.js";
import { keepSession } from "../session.js";
import { action, field } from "../widgets.js";

export function signInPage() {
  const secret = h("input", { type: "password", required: true, autocomplete: "off" });
  const outlet = h("div");
  const form = h(
    "form",
    { class: "card stack", onsubmit: action(outlet, () => signIn(secret.value.trim())) },
    h("img", { src: "/console/dunlin.svg", alt: "" }),
    h("h1", {}, "Sign in to Dunlin"),
    field("Secret", secret),
    outlet,
    h("button", { class: "primary" }, "Sign in"),
    h(
      "p",
      { class: "muted" },
      "Use a key's secret, or the root secret in ",
      h("code", {}, "dunlin-data/root-secret"),
      ".",
    ),
  );
  return h("main", { class: "sign-in" }, form);
}

/** @param {string} secret */
async function signIn(secret) {
  const client = new Client(secret);
  const directory = await unlessRefused(client.json("/admin/directory"));
  // The root secret needs no query, so it can look at a fleet that has lost its quorum.
  if (!directory) await client.query("null");
  const isAdmin = Boolean(directory ?? (await unlessRefused(isAdministrator(client))));
  keepSession({ secret, isRoot: Boolean(directory), isAdmin, group: directory?.group ?? null });
  go();
}

/** Only an admin may take the scope `admin`. A token ignores scopes. @param {Client} client */
function isAdministrator({ secret }) {
  const [bare, ...scope] = secret.split(":");
  if ((scope.at(-1) ?? "admin") !== "admin") return Promise.resolve(false);
  return new Client(scope.length > 0 ? secret : `${bare}:admin`).query("Query.token() == null");
}

/** @param {Promise<any>} request */
function unlessRefused(request) {
  return request.catch((error) => {
    if (error instanceof Failure && (error.status === 401 || error.status === 403)) return null;
    throw error;
  });
}
