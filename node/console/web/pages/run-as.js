// Chooses who a query runs as: the signed-in secret, a role, a document, or another secret.

import { Client } from "../client.js";
import { h } from "../dom.js";
import { session } from "../session.js";
import { field, row, select } from "../widgets.js";
import { BUILT_IN_ROLES } from "./keys.js";

/** @param {import("../main.js").Context} context */
export async function runAs({ route, client }) {
  const { isAdmin } = session();
  const own = isAdmin ? await client.all("Role.all().map(.name)") : [];
  /** @type {[string, string][]} */
  const scopes = [
    ...BUILT_IN_ROLES.map((name) => /** @type {[string, string]} */ ([name, name])),
    ...own.map((name) => /** @type {[string, string]} */ ([`@role/${name}`, `Role ${name}`])),
    ["document", "A document…"],
  ];
  const choice = select([["", "Signed-in secret"], ...(isAdmin ? scopes : []), ["secret", "Another secret…"]]);
  const secret = h("input", {
    type: "password",
    "aria-label": "Secret to run as",
    placeholder: "Key, token or JWT",
    autocomplete: "off",
  });
  const identity = h("input", { "aria-label": "Document to run as", placeholder: "User/42" });
  const reveal = () => {
    secret.hidden = !(secret.required = choice.value === "secret");
    identity.hidden = !(identity.required = choice.value === "document");
  };
  choice.addEventListener("change", reveal);
  reveal();
  return {
    element: row(field("Run as", choice), secret, identity),
    client() {
      if (choice.value === "secret") return new Client(secret.value.trim());
      return Client.of(
        route,
        choice.value === "document" ? `@doc/${identity.value.trim()}` : choice.value || undefined,
      );
    },
    /** Who that is, in words that hold no secret. */
    describe() {
      if (choice.value === "secret") return "another secret";
      return choice.value === "document" ? identity.value : choice.value.replace("@role/", "");
    },
  };
}
