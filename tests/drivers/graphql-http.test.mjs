// The HTTP side of the GraphQL API, and a deployment made the way fauna-gql-upload makes one.
import assert from "node:assert/strict";
import { test } from "node:test";
import faunadb from "faunadb";
import { connect, endpoint, freshDatabase } from "./support.mjs";

const q = faunadb.query;

const SCHEMA = "type Buoy { name: String }  type Query { allBuoys: [Buoy] }";

test("a bad secret is a 401 in text from /import, and a 200 with errors from /graphql", async () => {
  for (const [headers, message] of [
    [{}, "Missing authorization header."],
    [{ authorization: "Token" }, "Invalid authorization header."],
    [{ authorization: "Bearer wrong" }, "Invalid database secret."],
  ]) {
    const imported = await fetch(new URL("/import", endpoint), { method: "POST", headers, body: SCHEMA });
    assert.deepEqual([imported.status, await imported.text()], [401, message]);
    const asked = await fetch(new URL("/graphql", endpoint), { method: "POST", headers });
    assert.deepEqual([asked.status, await asked.json()], [200, { errors: [{ message }] }]);
  }
});

test("an import repeats its credential, and refuses a bad mode, preview, role or schema", async (t) => {
  const db = await freshDatabase(t);
  const reply = async (client, path, body, headers) => {
    const { status, text } = await client.http(path, { body, headers });
    return [status, text];
  };
  assert.deepEqual(await reply(db, "/import?mode=wipe", SCHEMA), [400, "The mode must be merge, replace or override."]);
  assert.deepEqual(await reply(db, "/import", SCHEMA, { "x-schema-preview": "time-travel" }), [400, "Unknown schema preview 'time-travel'."]);
  assert.deepEqual(await reply(db, "/import", "\nunion A = B"), [400, "Unions are not supported. (line 2, column 1):\nunion A = B\n^"]);
  const reader = connect(t, db.secret.replace(/admin$/, "server-readonly"));
  assert.deepEqual(await reply(reader, "/import", SCHEMA), [403, "Insufficient privileges to perform the action."]);

  const [status, text] = await reply(db, "/import", SCHEMA, { "x-schema-preview": "partial-update-mutation" });
  assert.equal(status, 200);
  assert.equal(text.split("\n")[2], `{ "Authorization": "Bearer ${db.secret}" }`);
});

test("a browser may send a schema preview", async () => {
  const { headers } = await fetch(new URL("/graphql", endpoint), { method: "OPTIONS", headers: { origin: "http://localhost:3000" } });
  assert.match(headers.get("access-control-allow-headers"), /x-schema-preview/);
});

test("an index on many existing documents answers as soon as the import has", async (t) => {
  const db = await freshDatabase(t);
  await db.value(`Collection.create({ name: "Buoy" })`);
  await db.value("Set.sequence(0, 300).forEach(_ => Buoy.create({}))");
  assert.equal((await db.importGraphql(SCHEMA)).status, 200);
  const { data } = await db.graphql("{ allBuoys(_size: 1000) { data { _id } } }");
  assert.equal(data.allBuoys.data.length, 300);
});

test("a game is deployed twice as a schema, an index, a function and a role, and a player's key plays it", async (t) => {
  const db = await freshDatabase(t);
  const schema = `
    enum Guess { Flood Ebb }
    type Round { guess: Guess!  won: Boolean! }
    type Verdict @embedded { tide: Guess!  won: Boolean!  wins: Int! }
    type Mutation { guess(tide: Guess!): Verdict! @resolver(name: "guess_tide") }`;
  const index = { name: "rounds_won", source: q.Collection("Round"), terms: [{ field: ["data", "won"] }] };
  const tide = q.If(q.Equals(q.Modulo(q.Count(q.Documents(q.Collection("Round"))), 2), 0), "Flood", "Ebb");
  const play = q.Let(
    [{ tide }, { won: q.Equals(q.Var("tide"), q.Var("guess")) }],
    q.Do(q.Create(q.Collection("Round"), { data: { guess: q.Var("guess"), won: q.Var("won") } }), {
      tide: q.Var("tide"),
      won: q.Var("won"),
      wins: q.Count(q.Match(q.Index("rounds_won"), true)),
    }),
  );
  const resolver = { name: "guess_tide", role: "server", body: q.Query(q.Lambda(["guess"], play)) };
  const role = { name: "player", privileges: [{ resource: q.Function("guess_tide"), actions: { call: true } }] };
  const put = (named, create, fields) => db.v4.query(q.If(q.Exists(named(fields.name)), q.Update(named(fields.name), fields), create(fields)));
  for (let deployment = 0; deployment < 2; deployment++) {
    const { status, text } = await db.http("/import?mode=merge", { body: new Blob([schema]).stream() });
    assert.equal(status, 200, text);
    await put(q.Index, q.CreateIndex, index);
    await put(q.Function, q.CreateFunction, resolver);
    await put(q.Role, q.CreateRole, role);
  }

  const player = connect(t, (await db.v4.query(q.CreateKey({ role: q.Role("player") }))).secret);
  assert.deepEqual(await player.graphql("mutation { a: guess(tide: Flood) { tide won wins }  b: guess(tide: Flood) { tide won wins } }"), {
    data: { a: { tide: "Flood", won: true, wins: 1 }, b: { tide: "Ebb", won: false, wins: 1 } },
  });
  const cheat = await player.graphql("mutation { createRound(data: { guess: Ebb, won: true }) { _id } }");
  assert.equal(cheat.errors[0].extensions.code, "permission denied");
});
