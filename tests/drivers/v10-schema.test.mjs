// FSL and the type checker: /schema/1, fields, computed fields, functions, checks, expiry, history and migrations.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { connect, freshDatabase, rootSecret } from "./support.mjs";

const UNCHECKED = { "x-typecheck": "false" };

const get = (db, path) => db.http(`/schema/1/${path}`, { method: "GET" });
const tryPush = (db, fsl, search) => db.pushSchema({ "main.fsl": fsl }, search);

async function push(db, fsl, search) {
  const { status, text } = await tryPush(db, fsl, search);
  assert.equal(status, 200, text);
}

async function withSchema(t, fsl, options) {
  const db = await freshDatabase(t, options);
  await push(db, fsl);
  return db;
}

/** Asserts that `query` fails with status 400 and `code`, and returns the `error` object. */
async function refused(db, query, code, headers) {
  const { status, json, text } = await db.request(query, headers);
  assert.deepEqual([status, json?.error?.code], [400, code], `${query}\n${text}`);
  return json.error;
}

/** Waits for `read` to return `expected`. The runner's timeout ends a wait that is in vain. */
async function eventually(read, expected) {
  while ((await read()) !== expected) await sleep(50);
}

// The schema endpoints

test("pushed files take effect and are read back unchanged", async (t) => {
  const db = await freshDatabase(t);
  const files = {
    "main.fsl": `// Boats in the harbour.\ncollection Boat {\n  index byFlag { terms [.flag] }\n}\n`,
    "fees.fsl": `function fee(metres: Number): Number {   metres * 3 }\n`,
  };
  const { status, json } = await db.pushSchema(files);
  assert.equal(status, 200);

  const listing = (await get(db, "files")).json;
  assert.equal(listing.version, json.version);
  assert.deepEqual(listing.files.map((file) => file.filename).sort(), ["fees.fsl", "main.fsl"]);
  for (const [name, text] of Object.entries(files)) assert.equal((await get(db, `files/${name}`)).json.content, text);
  assert.equal((await get(db, "files/other.fsl")).status, 404);
  assert.deepEqual(await db.value(`Boat.create({ flag: "FO" }); [Boat.byFlag("FO").count(), fee(4)]`), [1, 12]);
});

test("a push replaces the whole schema, keeping the documents of collections that stay", async (t) => {
  const db = await withSchema(t, `collection Boat {}\ncollection Buoy {}\nfunction knots() { 7 }`);
  await db.value(`Boat.create({ name: "Tern" }); Buoy.create({})`);
  await push(db, `collection Boat {}`);
  assert.deepEqual(await db.value(`Boat.all().map(.name).toArray()`), ["Tern"]);
  assert.deepEqual(await db.value(`[Collection.byName("Buoy").exists(), Function.byName("knots").exists()]`), [false, false]);
});

test("a push with a syntax error, a type error or a stale version changes nothing", async (t) => {
  const db = await withSchema(t, `collection Boat {}`);
  const { version } = (await get(db, "files")).json;
  for (const broken of [`collection Dock {`, `collection Dock {}\nfunction depth(): Number { "deep" }`]) {
    const { status, json } = await tryPush(db, broken);
    assert.equal(status, 400);
    assert.match(json.error.message, /main\.fsl:\d+:\d+/);
  }
  assert.equal((await tryPush(db, `collection Dock {}`, `version=${version - 1}`)).status, 409);
  assert.deepEqual(await db.value(`Collection.all().map(.name).toArray()`), ["Boat"]);
  assert.equal((await tryPush(db, `collection Dock {}`, `version=${version}`)).status, 200);
});

test("diff describes a change without applying it", async (t) => {
  const db = await withSchema(t, `collection Boat {}`);
  const diff = async (fsl) => {
    const body = new FormData();
    body.set("main.fsl", new Blob([fsl]), "main.fsl");
    return (await db.http("/schema/1/diff?force=true", { body })).json.diff;
  };
  assert.equal(await diff(`collection Boat {}`), "");
  assert.match(await diff(`collection Boat {}\ncollection Dock {}`), /Dock/);
  assert.equal(await db.value(`Collection.byName("Dock").exists()`), false);
});

test("schema made by a query appears in main.fsl, and pushed schema appears as documents", async (t) => {
  const db = await withSchema(t, `collection Boat {\n  name: String\n  history_days 3\n}\n`);
  const { fields, history_days } = await db.value(`Boat.definition`);
  assert.deepEqual([fields, history_days], [{ name: { signature: "String" } }, 3]);

  await db.value(`Collection.create({ name: "Dock", indexes: { byQuay: { terms: [{ field: ".quay" }] } } })`);
  const { content } = (await get(db, "files/main.fsl")).json;
  assert.match(content, /collection Boat \{[^]*collection Dock \{\s*index byQuay \{\s*terms \[\.quay\]/);
});

test("a staged schema waits for commit, and abandon discards it", async (t) => {
  const toll = (amount) => `function toll(): Number { ${amount} }`;
  const db = await withSchema(t, toll(5));
  const status = async () => (await get(db, "staged/status")).json.status;
  const finish = async (action) => (await db.http(`/schema/1/staged/${action}?force=true`)).status;
  assert.equal(await status(), "none");
  assert.equal(await finish("commit"), 400);

  await push(db, toll(6), "force=true&staged=true");
  assert.deepEqual([await status(), await db.value(`toll()`)], ["ready", 5]);
  assert.equal((await get(db, "files/main.fsl")).json.content, toll(5));
  assert.equal((await get(db, "files/main.fsl?staged=true")).json.content, toll(6));
  assert.equal(await finish("abandon"), 200);
  await eventually(status, "none");
  assert.equal(await db.value(`toll()`), 5);

  await push(db, toll(7), "force=true&staged=true");
  assert.equal(await finish("commit"), 200);
  await eventually(() => db.value(`toll()`), 7);
});

// Field definitions and the type checker

const BOAT = `
  collection Boat {
    name: String
    metres: Number
    rig: "sloop" | "ketch" = "sloop"
    crew: Array<String> = []
    motto: String?
  }`;

test("field definitions are enforced by the checker, and again when a document is written", async (t) => {
  const db = await withSchema(t, BOAT);
  for (const [fields, path] of [
    [`{ name: "Tern" }`, "metres"],
    [`{ name: "Tern", metres: "nine" }`, "metres"],
    [`{ name: "Tern", metres: 9, rig: "raft" }`, "rig"],
    [`{ name: "Tern", metres: 9, colour: "red" }`, "colour"],
  ]) {
    await refused(db, `Boat.create(${fields})`, "invalid_query");
    const error = await refused(db, `Boat.create(${fields})`, "constraint_failure", UNCHECKED);
    assert.deepEqual(error.constraint_failures.map((failure) => failure.paths), [[[path]]]);
  }
  assert.equal(await db.value(`Boat.all().count()`), 0);
});

test("defaults fill in missing fields on create and replace", async (t) => {
  const db = await withSchema(t, BOAT);
  const shape = (write) => db.value(`${write} { rig, crew, motto }`);
  const defaults = { rig: "sloop", crew: [], motto: null };
  assert.deepEqual(await shape(`Boat.create({ name: "Tern", metres: 9 })`), defaults);
  assert.deepEqual(await shape(`Boat.create({ id: "1", name: "Skua", metres: 12, rig: "ketch", crew: ["Ines"] })`), {
    rig: "ketch", crew: ["Ines"], motto: null,
  });
  assert.deepEqual(await shape(`Boat.byId("1")!.replace({ name: "Skua", metres: 12 })`), defaults);
});

test("a wildcard admits undeclared fields, and a Ref field admits only its own collection", async (t) => {
  const db = await withSchema(t, `
    collection Dock {}
    collection Boat {
      home: Ref<Dock>
      *: Any
    }`);
  assert.deepEqual(await db.value(`Boat.create({ id: "1", home: Dock.create({ quay: 4 }), colour: "red" }) { colour, home { quay } }`), {
    colour: "red", home: { quay: 4 },
  });
  await refused(db, `Boat.create({ home: Boat.byId("1") })`, "constraint_failure", UNCHECKED);
});

test("static_type reports the inferred type", async (t) => {
  const db = await withSchema(t, BOAT);
  for (const [query, type] of [
    [`Boat.all()`, "Set<Boat>"],
    [`Boat.byId("1")`, "Ref<Boat>"],
    [`Boat.byId("1")?.metres`, "Number | Null"],
    [`Boat.all().map(.name).toArray()`, "Array<String>"],
    [`Boat.create({ name: "Tern", metres: 9 }) { name, metres }`, "{ name: String, metres: Number }"],
  ]) {
    assert.equal((await db.request(query)).json.static_type, type, query);
  }
});

test("the checker refuses a query before it runs, unless the database or the request turns it off", async (t) => {
  const db = await withSchema(t, BOAT);
  await db.value(`Boat.create({ id: "1", name: "Tern", metres: 9 })`);
  const mayBeMissing = `Boat.byId("1").name`;
  for (const query of [mayBeMissing, `Boat.byId("1")!.draught`, `if (false) 2 * "oars" else 0`, `Boat.byName("Tern")`]) {
    await refused(db, query, "invalid_query");
  }
  assert.equal(await db.value(mayBeMissing, UNCHECKED), "Tern");

  const loose = await freshDatabase(t, { typechecked: false });
  assert.equal(await loose.value(`if (false) 2 * "oars" else 0`), 0);
  await refused(loose, `if (false) 2 * "oars" else 0`, "invalid_query", { "x-typecheck": "true" });
});

// Computed fields

test("a computed field is returned with its document, may read, and cannot be written", async (t) => {
  const db = await withSchema(t, `
    collection Dock {
      compute sign: String = (dock => "Quay #{dock.quay}")
      compute moored: Number = (dock => Boat.byHome(dock).count())
    }
    collection Boat {
      index byHome { terms [.home] }
    }`);
  await db.value(`let dock = Dock.create({ id: "1", quay: 4 }); Boat.create({ home: dock }); Boat.create({ home: dock })`);
  const { sign, moored } = await db.value(`Dock.byId("1")`);
  assert.deepEqual([sign, moored], ["Quay 4", 2]);
  await refused(db, `Dock.byId("1")!.update({ sign: "Closed" })`, "constraint_failure");
});

test("an index on a computed field follows the fields it is computed from", async (t) => {
  const db = await withSchema(t, `
    collection Boat {
      name: String
      metres: Number
      compute size: String = (boat => if (boat.metres > 10) "large" else "small")
      index bySize { terms [.size] }
    }`);
  const sizes = `["small", "large"].map(size => Boat.bySize(size).map(.name).toArray())`;
  await db.value(`Boat.create({ id: "1", name: "Tern", metres: 9 }); Boat.create({ id: "2", name: "Skua", metres: 12 })`);
  assert.deepEqual(await db.value(sizes), [["Tern"], ["Skua"]]);
  await db.value(`Boat.byId("1")!.update({ metres: 11 })`);
  assert.deepEqual(await db.value(sizes), [[], ["Tern", "Skua"]]);
});

test("a computed field that reads, calls a function or uses ts cannot be indexed", async (t) => {
  const db = await freshDatabase(t);
  const schema = (body, index) => `
    function knots(): Number { 7 }
    collection Boat {}
    collection Dock {
      compute busy = (dock => ${body})
      ${index}
    }`;
  for (const body of [`Boat.all().count()`, `knots()`, `dock.ts`]) {
    assert.equal((await tryPush(db, schema(body, `index byBusy { terms [.busy] }`))).status, 400, body);
  }
  await push(db, schema(`Boat.all().count()`, ""));
  await refused(db, `Dock.definition.update({ indexes: { byBusy: { terms: [{ field: ".busy" }] } } })`, "invalid_schema");
});

// Functions

test("functions call each other and themselves, answer to an alias, and check their arguments", async (t) => {
  const db = await withSchema(t, `
    @alias(Vessel)
    collection Boat {}

    function ropes(masts: Number): Number { if (masts == 0) 2 else 3 + ropes(masts - 1) }

    @alias(launch)
    function commission(masts: Number): Boat {
      if (masts > 4) abort("too many masts")
      Boat.create({ ropes: ropes(masts) })
    }`);
  assert.deepEqual(await db.value(`[commission(1).ropes, launch(2).ropes, Vessel.all().count()]`), [5, 8, 2]);
  assert.equal((await refused(db, `launch(5)`, "abort")).abort, "too many masts");
  await refused(db, `launch("two")`, "invalid_query");
});

test("a function runs with its @role, or else with the caller's privileges", async (t) => {
  const db = await withSchema(t, `
    collection Logbook {}
    @role(server)
    function signTrusted(): String { Logbook.create({}); "signed" }
    @role("server-readonly")
    function signReadOnly(): String { Logbook.create({}); "signed" }
    function signPlain(): String { Logbook.create({}); "signed" }
    role visitor {
      privileges signTrusted { call }
      privileges signPlain { call }
    }`);
  const visitor = connect(t, `${rootSecret}:${db.name}:@role/visitor`);
  assert.equal(await visitor.value(`signTrusted()`), "signed");
  await refused(visitor, `signPlain()`, "permission_denied");
  await refused(db, `signReadOnly()`, "permission_denied");
  assert.equal(await db.value(`Logbook.all().count()`), 1);
});

// Check constraints

test("a check constraint guards create, update and replace, and names itself in the failure", async (t) => {
  const db = await withSchema(t, `
    collection Tank {
      litres: Number
      check notOverdrawn (.litres >= 0)
      check notOverfull (tank => tank.litres <= 500)
    }`);
  await db.value(`Tank.create({ id: "1", litres: 20 })`);
  for (const [write, check] of [
    [`Tank.create({ litres: 501 })`, /notOverfull/],
    [`Tank.byId("1")!.update({ litres: -1 })`, /notOverdrawn/],
    [`Tank.byId("1")!.replace({ litres: 900 })`, /notOverfull/],
  ]) {
    const { constraint_failures } = await refused(db, write, "constraint_failure");
    assert.equal(constraint_failures.length, 1);
    assert.match(constraint_failures[0].message, check);
  }
  assert.deepEqual(await db.value(`Tank.all().map(.litres).toArray()`), [20]);
});

// Expiry and history

test("a document leaves its collection and its indexes when its ttl passes", async (t) => {
  const db = await withSchema(t, `collection Permit {\n  index byQuay { terms [.quay] }\n}`);
  await db.value(`
    Permit.create({ id: "1", quay: 4, ttl: Time.now().add(1, "second") })
    Permit.create({ id: "2", quay: 4, ttl: Time.now().add(1, "day") })`);
  await eventually(() => db.value(`Permit.byId("1").exists()`), false);
  assert.deepEqual(await db.value(`[Permit.all(), Permit.byQuay(4)].map(set => set.map(.id).toArray())`), [["2"], ["2"]]);
});

test("ttl_days gives a default ttl, and document_ttls decides whether a query may set one", async (t) => {
  const db = await withSchema(t, `
    collection Permit { ttl_days 3 }
    collection Pass {
      holder: String
      document_ttls true
    }
    collection Deed { holder: String }`);
  const hoursLeft = (create) => db.value(`${create}.ttl!.difference(Time.now(), "hours")`);
  const ttl = `ttl: Time.now().add(5, "hours")`;
  assert.equal(await hoursLeft(`Permit.create({})`), 72);
  assert.equal(await hoursLeft(`Permit.create({ ${ttl} })`), 5);
  assert.equal(await hoursLeft(`Pass.create({ holder: "Ines", ${ttl} })`), 5);
  await refused(db, `Deed.create({ holder: "Ines", ${ttl} })`, "invalid_query");
});

test("at reads documents and indexes as they were, within history_days, and never writes", async (t) => {
  const db = await withSchema(t, `collection Boat {\n  history_days 2\n  index byQuay { terms [.quay] }\n}`);
  const { ts } = await db.value(`Boat.create({ id: "1", quay: 4 }); Boat.create({ id: "2", quay: 4 })`);
  await db.value(`Boat.byId("1")!.update({ quay: 9 }); Boat.byId("2")!.delete()`);

  const look = `[Boat.byId("1")!.quay, Boat.byId("2").exists(), Boat.byQuay(4).count()]`;
  assert.deepEqual(await db.value(look), [9, false, 0]);
  assert.deepEqual(await db.value(`at (Time("${ts}")) { ${look} }`), [4, true, 2]);
  await refused(db, `at (Time("${ts}")) { Boat.create({}) }`, "invalid_write");
  await refused(db, `at (Time.now().add(1, "hour")) { Boat.byId("1")!.quay }`, "invalid_argument");
  await refused(db, `at (Time.now().subtract(3, "days")) { Boat.byId("1")!.quay }`, "invalid_request");
});

// Migrations

test("changing the fields of a collection with documents needs a migration: add, backfill, move, drop", async (t) => {
  const db = await withSchema(t, `collection Boat {\n  title: String\n  paint: String\n}`);
  await db.value(`Boat.create({ id: "1", title: "Tern", paint: "red" })`);
  const fields = `name: String\n  berths: Int`;
  assert.equal((await tryPush(db, `collection Boat {\n  ${fields}\n}`)).status, 400);

  await push(db, `
    collection Boat {
      ${fields}
      migrations {
        move .title -> .name
        drop .paint
        add .berths
        backfill .berths = 2
      }
    }`);
  const { ts, ...boat } = await db.value(`Boat.byId("1")`);
  assert.deepEqual(boat, { id: "1", coll: "Boat", name: "Tern", berths: 2 });
});

test("move_conflicts sets aside the values that do not fit a newly declared field", async (t) => {
  const db = await withSchema(t, `collection Boat {\n  *: Any\n}`);
  await db.value(`Boat.create({ id: "1", berths: 4 }); Boat.create({ id: "2", berths: "lots" })`);
  await push(db, `
    collection Boat {
      berths: Int
      misfits: { *: Any }?
      *: Any
      migrations {
        add .misfits
        add .berths
        backfill .berths = 0
        move_conflicts .misfits
      }
    }`);
  assert.deepEqual((await db.value(`Boat.all() { berths, misfits }`)).data, [
    { berths: 4, misfits: null },
    { berths: 0, misfits: { berths: "lots" } },
  ]);
});

test("a function with a repeated parameter is refused, in FSL as in a query", async (t) => {
  const db = await freshDatabase(t);
  const pushed = await db.pushSchema({ "main.fsl": "function first(a, a) { a }" });
  const created = await db.request(`Function.create({ name: "first", body: "(a, a) => a" })`);
  for (const { status, text } of [pushed, created]) {
    assert.equal(status, 400);
    assert.match(text, /Duplicate lambda argument/);
  }
});
