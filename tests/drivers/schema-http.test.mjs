// The /schema/1 routes: their parameters, statuses and limits.
import assert from "node:assert/strict";
import { test } from "node:test";
import { connect, freshDatabase, outcome, rootSecret } from "./support.mjs";

const get = (db, path) => db.http(`/schema/1/${path}`, { method: "GET" });
const collections = (db) => db.value(`Collection.all().map(.name).toArray()`);

test("unknown routes, wrong methods and weak secrets are refused", async (t) => {
  const db = await freshDatabase(t);
  const as = (role) => connect(t, `${rootSecret}:${db.name}:${role}`);
  assert.deepEqual(outcome(await get(db, "nothing")), [404, "not_found"]);
  assert.deepEqual(outcome(await get(db, "items/boats/Tern")), [404, "not_found"]);
  assert.deepEqual(outcome(await get(db, "update")), [405, "method_not_allowed"]);
  assert.deepEqual(outcome(await get(db, "files?version=soon")), [400, "invalid_request"]);
  assert.deepEqual(outcome(await get(connect(t, "wrong"), "files")), [401, "unauthorized"]);
  assert.deepEqual(outcome(await get(as("client"), "files")), [403, "forbidden"]);
  assert.deepEqual(outcome(await get(as("server"), "files")), [200, undefined]);
  assert.deepEqual(outcome(await as("server").pushSchema({ "main.fsl": "" })), [403, "forbidden"]);
  assert.equal((await get(connect(t, rootSecret), "staged/status")).status, 400);
});

test("a body that is not a whole set of files deletes nothing", async (t) => {
  const db = await freshDatabase(t);
  await db.pushSchema({ "main.fsl": "collection Boat {}" });
  const cutShort = `--edge\r\nContent-Disposition: form-data; name="main.fsl"\r\n\r\ncollection Dock {}`;
  const multipart = { "content-type": "multipart/form-data; boundary=edge" };
  const plain = { body: "collection Dock {}" };
  for (const request of [{}, plain, { headers: multipart }, { headers: multipart, body: cutShort }]) {
    assert.equal((await db.http("/schema/1/update", request)).status, 400);
  }
  assert.deepEqual(await collections(db), ["Boat"]);
  assert.equal((await db.pushSchema({})).status, 200);
  assert.deepEqual(await collections(db), []);
});

test("a database holds 1,023 files beside main.fsl", async (t) => {
  const db = await freshDatabase(t);
  const files = (count) => Object.fromEntries(Array.from({ length: count }, (_, n) => [`${n}.fsl`, "// Empty."]));
  assert.equal((await db.pushSchema({ ...files(1023), "main.fsl": "// Empty." })).status, 200);
  for (const count of [1024, 1025]) {
    assert.equal((await db.pushSchema(files(count))).json.error.message, "Too many files");
  }
});

test("a file may be in a directory, and saved as UTF-16 with CRLF", async (t) => {
  const db = await freshDatabase(t);
  const name = "kaj ö/boats.fsl";
  await db.pushSchema({ [name]: Buffer.from("\ufeffcollection Boat {\r\n}\r\n", "utf16le") });
  assert.equal((await get(db, `files/${encodeURIComponent(name)}`)).json.content, "collection Boat {\n}\n");
});

test("of concurrent pushes from one version, one wins", async (t) => {
  const db = await freshDatabase(t);
  const { version } = (await get(db, "files")).json;
  const names = ["Boat", "Buoy", "Dock", "Pier"];
  const push = (name) => db.pushSchema({ "main.fsl": `collection ${name} {}` }, `version=${version}`);
  const replies = await Promise.all(names.map(push));
  assert.deepEqual(replies.map((reply) => reply.status).sort(), [200, 409, 409, 409]);
  assert.deepEqual(await collections(db), names.filter((_, index) => replies[index].status === 200));
});

test("an item is added, read, renamed and deleted", async (t) => {
  const db = await freshDatabase(t);
  const item = (method, path, body) => db.http(`/schema/1/items/collections${path}`, { method, body });
  assert.match((await item("POST", "?validate=true", "collection Boat {}")).json.diff, /Adding collection `Boat`/);
  const added = (await item("POST", "", "collection Boat {}")).json;
  assert.deepEqual([added.filename, added.span], ["main.fsl", { start: 0, end: 18 }]);
  assert.deepEqual(added.definition, await db.value(`Boat.definition`));
  assert.deepEqual((await item("GET", "/Boat")).json, added);
  assert.equal((await item("POST", "/Boat", "collection Ship {}")).status, 200);
  assert.equal((await item("DELETE", "/Boat")).status, 404);
  assert.equal((await item("DELETE", "/Ship")).status, 200);
  assert.deepEqual(await collections(db), []);
});
