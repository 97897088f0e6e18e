// The keys of a database.

import { ask, showSecret } from "../dialog.js";
import { h } from "../dom.js";
import { time } from "../format.js";
import { go } from "../route.js";
import { badge, button, field, heading, row, select, table } from "../widgets.js";

/** @typedef {import("../client.js").Client} Client */

export const BUILT_IN_ROLES = ["admin", "server", "server-readonly"];

/** @param {import("../main.js").Context} context */
export async function keysPage({ client }) {
  const [keys, roles] = await Promise.all([client.all("Key.all()"), client.all("Role.all().map(.name)")]);
  const rows = keys.map(({ "@doc": { id, data, role, database, ttl } }) => {
    const name = typeof data?.name === "string" ? data.name : "";
    return [
      name || h("span", { class: "muted" }, "Unnamed"),
      h("code", {}, id),
      row(...[role].flat().map((it) => badge(it, it === "admin" ? "warn" : undefined))),
      database ?? "This one",
      ttl ? time(ttl["@time"]) : "Never",
      button("Revoke", () => askToRevoke(client, id, name), "quiet danger"),
    ];
  });
  return [
    heading(
      "Keys",
      button("New key", () => askToCreate(client, roles), "primary"),
    ),
    table(["Name", "Id", "Role", "Database", "Expires", ""], rows, "This database has no keys."),
  ];
}

/** @param {Client} client @param {string[]} roles */
function askToCreate(client, roles) {
  const name = h("input", { autocomplete: "off" });
  const role = select(
    [...BUILT_IN_ROLES, ...roles].map((it) => [it, it]),
    "server",
  );
  const days = h("input", { type: "number", min: "1", placeholder: "Never" });
  const work = async () => {
    const ttl = 'if (days == null) null else Time.now().add(days, "days")';
    const values = { name: name.value, role: role.value, days: days.value ? { "@int": days.value } : null };
    const secret = await client.query(`Key.create({ role: role, data: { name: name }, ttl: ${ttl} }).secret`, values);
    go();
    showSecret("The new key", secret);
  };
  ask({
    title: "New key",
    body: [field("Name", name), field("Role", role), field("Days until it expires", days)],
    verb: "Create",
    work,
  });
}

/** @param {Client} client @param {string} id @param {string} name */
function askToRevoke(client, id, name) {
  const work = () => client.query("Key.byId(id)!.delete()", { id }).then(() => go());
  const body = [h("p", {}, "Its secret stops working at once.")];
  ask({ title: `Revoke the key ${name || id}?`, body, verb: "Revoke", isDangerous: true, work });
}
