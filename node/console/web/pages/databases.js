// The children of the present database. Each cluster has a root database of its own, so the top lists them all.

import { Client } from "../client.js";
import { ask, askToDestroy, showSecret } from "../dialog.js";
import { h } from "../dom.js";
import { lastPart, time } from "../format.js";
import { go, href } from "../route.js";
import { session } from "../session.js";
import { button, field, heading, problem, select, table } from "../widgets.js";

/** @param {import("../main.js").Context} context */
export async function databasesPage({ route, client }) {
  const isPlaced = Boolean(session().group) && !route.db;
  const clusters = isPlaced ? await clusterNames(client) : [route.cluster];
  const lists = await Promise.allSettled(clusters.map((cluster) => rows(route.db, cluster)));
  const found = lists.flatMap((list) => (list.status === "fulfilled" ? list.value : []));
  const create = () => askToCreate(client, route.db, isPlaced ? clusters : null);
  return [
    heading("Databases", button("New database", create, "primary")),
    ...lists.map((list) => list.status === "rejected" && problem(list.reason)),
    (found.length > 0 || lists.every(({ status }) => status === "fulfilled")) &&
      table(
        ["Name", clusters[0] && "Cluster", "Changed", " "].filter(Boolean),
        found,
        "This database has no child databases.",
      ),
  ];
}

/** Without a coordinator to name them, the first cluster can still be shown. @param {Client} client */
async function clusterNames(client) {
  /** @type {import("./fleet.js").Group | null} */
  const status = await client.json("/admin/topology/status").catch(() => null);
  return status?.clusters.map(({ name }) => lastPart(name)).filter((name) => name !== "coordinators") ?? [""];
}

/** @param {string} db @param {string} cluster */
async function rows(db, cluster) {
  const client = Client.of({ db, cluster });
  return (await client.all("Database.all() { name, ts }")).map(({ name, ts }) => {
    const destroy = () => client.query("Database.byName(name)!.delete()", { name }).then(() => go());
    return [
      h("a", { href: href("collections", { db: child(db, name), cluster }) }, name),
      ...(cluster ? [cluster] : []),
      time(ts["@time"]),
      button("Delete", () => askToDestroy("database", name, destroy), "quiet danger"),
    ];
  });
}

/** @param {Client} client @param {string} db @param {string[] | null} clusters Those that a coordinator can place it on. */
function askToCreate(client, db, clusters) {
  const input = h("input", { required: true, autocomplete: "off" });
  const place = select(["", ...(clusters ?? [])].map((name) => [name, name || "The emptiest"]));
  const work = async () => {
    const name = input.value.trim();
    if (!clusters) {
      await client.query("Database.create({ name: name })", { name });
      return go(href("collections", { db: child(db, name) }));
    }
    const parameters = new URLSearchParams({ name, ...(place.value && { cluster: place.value }) });
    const { cluster, secret } = await client.json(`/admin/databases?${parameters}`, { method: "POST" });
    go(href("collections", { db: name, cluster: lastPart(cluster) }));
    showSecret(`The admin key of ${name}`, secret);
  };
  const body = [field("Name", input), clusters && clusters.length > 1 && field("Cluster", place)];
  ask({ title: "New database", body, verb: "Create", work });
}

/** @param {string} db @param {string} name */
function child(db, name) {
  return db ? `${db}/${name}` : name;
}
