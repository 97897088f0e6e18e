// What Dunlin adds to the documents and sets of FQL v10.
import assert from "node:assert/strict";
import { test } from "node:test";
import { fql } from "fauna";
import faunadb from "faunadb";
import { databaseWith, outcome } from "./support.mjs";

const q = faunadb.query;

const HARBOUR = `
@alias(Haven)
collection Port { name: String }
collection Skipper {}
collection Boat {
  name: String
  trips: Int = 0
  home: Ref<Port>?
  calls: Array<Ref<Port>>?
  hull: { metres: Number?, yard: Ref<Port>? }?
  owner: Ref<Port> | Ref<Skipper> | String | Null
  either: Ref<Port> | { id: String, coll: String } | Null
  flags: Array<String>?
  launched: Date?
  _id: Int?
  compute homeName = (.home?.name)
  *: Any
  index byName { terms [.name] }
  index byTrips { values [.trips] }
}
function homeOf(port: Ref<Port>): String? { port?.name }
role reader { privileges Boat { read { predicate (boat => boat.name != "Skua") } } }
role maker { privileges Boat { read; create } }
role blind { privileges Boat { create; write } }`;

const DENIED = [400, "permission_denied"];
const UNCHECKED = { "x-typecheck": "false" };

/** The reply to `query` with `args` in the simple format, as a client with no driver sends them. */
const withJson = (db, query, args) => db.http("/query/1", { body: JSON.stringify({ query, arguments: args }) });

test("a document keeps its creation time through every kind of write, until it is deleted", async (t) => {
  const db = await databaseWith(t, HARBOUR);
  const [created, ts] = await db.value(`let it = Boat.create({ id: "1", name: "Skua" }); [Doc.createdAt(it), it.ts]`);
  assert.equal(created, ts);
  await db.value(`Boat("1")!.update({ trips: 1 })`);
  await db.value(`Boat("1")!.replace({ name: "Skua" })`);
  await db.v4.query(q.Update(q.Ref(q.Collection("Boat"), "1"), { data: { trips: 2 } }));
  const { data, static_type: type } = (await db.request(`Doc.createdAt(Boat("1")!)`)).json;
  assert.deepEqual([data, type], [created, "Time"]);

  assert.deepEqual(outcome(await db.as("@role/reader").request(`Doc.createdAt(Boat("1"))`, UNCHECKED)), DENIED);
  assert.deepEqual(outcome(await db.request(`Doc.createdAt(Boat("2"))`, UNCHECKED)), [400, "document_not_found"]);
  assert.deepEqual(outcome(await db.request(`Doc.createdAt("1")`)), [400, "invalid_query"]);

  await db.value(`Boat("1")!.delete()`);
  const again = await db.value(`Boat.create({ id: "1", name: "Skua" }).ts`);
  assert.equal(await db.value(`Doc.createdAt(Boat("1")!)`), again);
});

test("plain JSON becomes a reference wherever one is declared, and nowhere else", async (t) => {
  const db = await databaseWith(t, HARBOUR);
  await db.value(`Port.create({ id: "1", name: "Rye" }); Skipper.create({ id: "1" })`);
  const rye = { id: "1", coll: "Port" };
  const boat = {
    name: "Tern",
    home: rye,
    calls: [rye, { id: "1", coll: "Haven" }],
    hull: { yard: rye },
    owner: { id: "1", coll: "Skipper" },
    either: rye,
    undeclared: rye,
  };
  const kinds = `let it = Boat.all().first()!
    [it.home, it.calls![0], it.calls![1], it.hull?.yard, it.owner, it.either, it.undeclared].map(field => field isa Doc)`;
  const expected = [true, true, true, true, true, false, false];
  const { data: printed } = (await withJson(db, "Boat.create(boat)", { boat })).json;
  const stored = Object.fromEntries(Object.keys(boat).map((field) => [field, printed[field]]));
  assert.deepEqual(await db.value(kinds), expected);
  assert.equal((await withJson(db, "Boat.all().first()!.replace(stored)", { stored })).status, 200);
  assert.deepEqual(await db.value(kinds), expected);

  for (const [home, code] of [
    [{ id: "1", coll: "Skipper" }, "constraint_failure"],
    [{ id: "one", coll: "Port" }, "constraint_failure"],
    [{ ...rye, name: "Rye" }, "invalid_query"],
  ]) {
    assert.deepEqual(outcome(await withJson(db, "Boat.create({ name: 'B', home: home })", { home })), [400, code]);
  }
  assert.deepEqual(outcome(await withJson(db, "homeOf(rye)", { rye })), [400, "invalid_query"]);
  assert.equal((await withJson(db, "homeOf(Port.byId(rye.id))", { rye })).json.data, "Rye");
});

test("concurrent upserts make one document for each key, and lose no update", async (t) => {
  const db = await databaseWith(t, HARBOUR);
  const sets = [fql`Boat.byName("Tern")`, fql`Boat.where(.name == "Skua")`];
  const sail = (set, name) => fql`${set}.upsert({ name: ${name}, trips: (${set}.first()?.trips ?? 0) + 1 })`;
  await Promise.all(Array.from({ length: 12 }, (_, n) => db.v10.query(sail(sets[n % 2], ["Tern", "Skua"][n % 2]))));
  const boats = await db.value("Boat.all().order(.name).toArray() { name, trips }");
  assert.deepEqual(boats, [{ name: "Skua", trips: 6 }, { name: "Tern", trips: 6 }]);
});

test("an upsert can be repeated with an id, and writes nothing when it is refused", async (t) => {
  const db = await databaseWith(t, HARBOUR);
  for (const trips of [1, 2]) await db.value(`Boat.byName("Tern").upsert({ id: "7", trips: ${trips} })`);
  await db.as("@role/maker").value(`Boat.byName("Skua").upsert({})`);

  for (const [query, code] of [
    ["Boat.all().upsert({ trips: 9 })", "invalid_receiver"],
    ["Boat.all().map(.name).upsert({})", "invalid_receiver"],
    [`Boat.byName("Auk").upsert({ name: "Gull" })`, "invalid_argument"],
    [`Boat.byName("Auk").upsert({ trips: "many" })`, "invalid_query"],
    [`Boat.byName("Tern").upsert({ id: "8", trips: 9 })`, "constraint_failure"],
  ]) {
    assert.deepEqual(outcome(await db.request(query)), [400, code], query);
  }
  for (const [role, name] of [["maker", "Tern"], ["reader", "Auk"], ["blind", "Auk"]]) {
    assert.deepEqual(outcome(await db.as(`@role/${role}`).request(`Boat.byName("${name}").upsert({})`)), DENIED, role);
  }
  assert.deepEqual(await db.value("Boat.all().map(it => [it.name, it.trips]).toArray()"), [["Tern", 2], ["Skua", 0]]);
});

test("groups come page by page in the order of their keys, with only what the caller may read", async (t) => {
  const db = await databaseWith(t, HARBOUR);
  await db.value(`[null, "b", 2, true, 1.0, "a", 1].forEach(mark => Boat.create({ name: "B", mark: mark }))`);
  await db.value(`Boat.create({ name: "Skua", mark: "hidden" })`);
  const groups = [];
  const sizes = fql`Boat.all().groupBy(.mark).map(group => [group.key, group.values.length]).pageSize(2)`;
  for await (const group of db.as("@role/reader").v10.paginate(sizes).flatten()) groups.push(group);
  assert.deepEqual(groups, [[1, 2], [2, 1], ["a", 1], ["b", 1], [true, 1], [null, 1]]);

  const { data, static_type: type } = (await db.request("[3, 4, 5].groupBy(n => n > 3)")).json;
  assert.deepEqual(data, [{ key: false, values: [3] }, { key: true, values: [4, 5] }]);
  assert.match(type, /^Array<{ key: Boolean, values: Array</);

  const parity = (count) => `Set.sequence(0, ${count}).groupBy(n => n % 2).map(.values.length).toArray()`;
  assert.deepEqual(await db.value(parity(16_000)), [8000, 8000]);
  assert.deepEqual(outcome(await db.request(parity(16_001))), [400, "value_too_large"]);
  assert.deepEqual(outcome(await db.request("Port.all().groupBy(.absent)")), [400, "invalid_query"]);
  assert.deepEqual(outcome(await db.request("Boat.all().groupBy(.delete())")), [400, "invalid_effect"]);
});

test("explain tells what each kind of set reads, to a caller who may read it", async (t) => {
  const db = await databaseWith(t, HARBOUR);
  const scan = (collection, index, rest) =>
    ({ collection, index, terms: [], from: [], to: [], reversed: false, fullScan: false, ...rest });
  const [boats, terns] = [scan("Boat", null, { fullScan: true }), scan("Boat", "byName", { terms: ["Tern"] })];
  for (const [set, reads, inMemory] of [
    ["Boat.byTrips({ from: 1, to: 5 }).reverse()", [scan("Boat", "byTrips", { from: [1], to: [5], reversed: true })], []],
    [`Boat.byName("Tern").where(.trips > 1).order(.trips)`, [terns], ["where(.trips > 1)", "order(.trips)"]],
    [`Boat.all().concat(Boat.byName("Tern")).map(.name).distinct()`, [boats, terns], ["map(.name)", "distinct()"]],
    ["Boat.all().groupBy(.name).drop(1).reverse()", [boats], ["groupBy(.name)", "drop(1)", "reverse()"]],
    ["Key.all()", [scan("Key", null, { fullScan: true })], []],
    ["[1].toSet().flatMap(Set.single)", [], ["flatMap(single)"]],
  ]) {
    assert.deepEqual(await db.value(`${set}.explain()`), { reads, inMemory, hints: [] }, set);
  }
  assert.deepEqual(outcome(await db.as("@role/reader").request("Port.all().explain()")), DENIED);
});

test("the index that a hint spells out can be pushed, and finds what the scan did", async (t) => {
  const db = await databaseWith(t, HARBOUR);
  await db.value(`Key.create({ role: "server", data: { label: "kiosk" } })
    let rye = Port.create({ name: "Rye" })
    Boat.create({ name: "Tern", home: rye, hull: { metres: 9 }, flags: ["red", "blue"], _id: 4, "call sign": "T1" })
    Boat.create({ name: "Tern", hull: { metres: 12 }, flags: ["red"], afloat: true })`);
  const cases = [
    ["Boat", `where(.name == "Tern").order(desc(.hull?.metres))`, `"Tern"`],
    ["Boat", `where(.flags!.includes("blue") && .home?.name == "Rye")`, `"blue"`],
    ["Boat", `where(._id == 4)`, "4"],
    ["Boat", `where(.["call sign"] == "T1")`, `"T1"`],
    ["Boat", `where(.afloat)`, "true"],
    ["Key", `where(.data?.label == "kiosk")`, `"kiosk"`],
  ];
  const indexes = { Boat: [], Key: [] };
  const queries = [];
  for (const [collection, steps, terms] of cases) {
    const { summary } = (await db.request(`${collection}.${steps}`, { "x-performance-hints": "true" })).json;
    const [, index, name] = summary.match(new RegExp(`index_advice - Add to collection ${collection}: (index (\\w+).*)`));
    indexes[collection].push(index);
    queries.push([`${collection}.${steps}`, `${collection}.${name}`, terms]);
  }
  const fsl = HARBOUR.replace("index byName", [...indexes.Boat, "index byName"].join("\n"));
  const pushed = await db.pushSchema({ "main.fsl": `${fsl}\ncollection Key { ${indexes.Key} }` });
  assert.equal(pushed.status, 200, pushed.text);
  for (const [scan, index, terms] of queries) {
    const query = `[${scan}.map(.id).toArray(), ${index}(${terms}).map(.id).toArray(), ${scan}.explain().hints]`;
    const [scanned, found, hints] = await db.value(query);
    assert.notDeepEqual(scanned, []);
    assert.deepEqual([found, hints], [scanned, [`Use the index ${index} in place of a scan of ${index.split(".")[0]}.`]]);
  }

  const unindexable = [`.home?.name == "Rye"`, `.homeName == "Rye"`, ".launched?.year == 2001", `.name.includes("T")`];
  assert.deepEqual(await db.value(`[${unindexable.map((it) => `Boat.where(${it})`)}].flatMap(.explain().hints)`), []);
});

test("a user's own indexes, fields and functions win over the additions", async (t) => {
  const names = ["upsert", "groupBy", "explain", "createdAt"];
  const indexes = names.map((name) => `index ${name} { terms [.${name}] }`).join("\n");
  const functions = names.map((name) => `function ${name}(n) { n + 1 }`).join("\n");
  const db = await databaseWith(t, `collection Note { ${indexes} }\n${functions}`);
  await db.value(`Note.create({ ${names.map((name) => `${name}: 1`)} })`);
  for (const name of names) {
    const uses = `[Note.${name}(1).first()!.${name}, ${name}(1), Note.all().toArray() { ${name} }]`;
    assert.deepEqual(await db.value(uses), [1, 2, [{ [name]: 1 }]]);
    // In Fauna, a field that a set or an array lacks is null.
    assert.deepEqual(await db.value(`[Note.all().${name}, [1].${name}]`, UNCHECKED), [null, null]);
  }
});
