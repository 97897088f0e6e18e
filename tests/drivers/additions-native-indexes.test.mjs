// Indexes and unique constraints on keys, tokens, credentials and databases.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import faunadb from "faunadb";
import { databaseWith, outcome } from "./support.mjs";

/** More than the transaction that defines an index builds by itself. */
const COUNT = 130;
const CREATE = {
  Key: (label) => `Key.create({ role: "server", data: { label: ${label} } })`,
  Token: (label) => `Token.create({ document: User("1"), data: { label: ${label} } })`,
  Credential: (label) => `Credential.create({ document: User.create({}), data: { label: ${label} } })`,
  Database: (label) => `Database.create({ name: "d#{newId()}", data: { label: ${label} } })`,
};
const NATIVES = Object.keys(CREATE);
const labelled = (name) => `collection ${name} {\n  index byLabel { terms [.data.label] }\n  unique [.data.label]\n}\n`;
const pull = async (db) => (await db.http("/schema/1/files/main.fsl", { method: "GET" })).json.content;

test("a pushed index is built over what exists, refuses duplicates, and goes without its documents", async (t) => {
  const users = "collection User {}\n";
  const db = await databaseWith(t, users);
  await db.value(`User.create({ id: "1" })`);
  await db.value(`Set.sequence(0, ${COUNT}).forEach(n => [${NATIVES.map((name) => CREATE[name]("n"))}])`);
  const fsl = users + NATIVES.map(labelled).join("");
  assert.equal((await db.pushSchema({ "main.fsl": fsl })).status, 200);
  assert.equal(await pull(db), fsl);

  const ofEach = (expression) => db.value(`[${NATIVES.map((name) => `${name}.${expression}`)}]`);
  const statuses = async () => [
    ...(await ofEach("definition.indexes.byLabel?.status")),
    ...(await ofEach("definition.constraints[0].status")),
  ];
  while ((await statuses()).some((status) => ["building", "pending"].includes(status))) await sleep(100);
  for (const label of [0, COUNT - 1]) assert.deepEqual(await ofEach(`byLabel(${label}).count()`), [1, 1, 1, 1]);

  for (const name of NATIVES) {
    const { error } = (await db.request(CREATE[name](7))).json;
    assert.deepEqual(error.constraint_failures, [{ paths: [["data", "label"]], message: "Failed unique constraint" }]);
    await db.value(`${name}.byLabel(7).first()!.delete(); ${CREATE[name](7)}`);
  }
  const inV4 = db.v4.query(faunadb.query.CreateKey({ role: "server", data: { label: 7 } }));
  await assert.rejects(inV4, { message: "instance not unique" });

  const body = new FormData();
  body.set("main.fsl", new Blob([users]), "main.fsl");
  const { diff } = (await db.http("/schema/1/diff?force=true&format=summary", { body })).json;
  assert.match(diff, /^\* Removing the indexes of `Key` /m);
  assert.equal((await db.pushSchema({ "main.fsl": users })).status, 200);
  assert.deepEqual(await ofEach("all().count()"), [COUNT, COUNT, COUNT, COUNT]);
  assert.deepEqual(outcome(await db.request("Key.byLabel(7)")), [400, "invalid_query"]);
});

test("an admin's query defines an index, which is typed and shows only what the caller may read", async (t) => {
  const db = await databaseWith(t, "collection User {}\n");
  const define = (name, field) => `Key.definition.update({ indexes: { ${name}: { terms: [{ field: "${field}" }] } } })`;
  await db.value(define("byRole", ".role"));
  assert.match(await pull(db), /collection Key {\s+index byRole {\s+terms \[\.role\]/);
  assert.deepEqual(await db.value("Collection.all().map(.name).toArray()"), ["User"]);

  await db.value(CREATE.Key(1));
  const { json } = await db.request(`Key.byRole("server").map(.data?.label).toArray()`);
  assert.deepEqual(json.data, [1]);
  assert.equal((await db.request(`Key.byRole("server")`)).json.static_type, "Set<Key>");
  assert.equal(await db.as("server").value(`Key.byRole("server").count()`), 0);

  assert.deepEqual(outcome(await db.as("server").request(define("byTtl", ".ttl"))), [400, "permission_denied"]);
  for (const query of [define("byHash", ".hashed_secret"), define("all", ".role")]) {
    assert.deepEqual(outcome(await db.request(query)), [400, "constraint_failure"], query);
  }
  const withField = await db.pushSchema({ "main.fsl": "collection Key { label: String }" });
  assert.match(withField.json.error.message, /Only the indexes and the unique constraints of `Key`/);
});
