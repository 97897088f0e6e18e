// The routes and headers of FQL v4, which its driver does not reach.
import assert from "node:assert/strict";
import { test } from "node:test";
import { connect, freshDatabase } from "./support.mjs";

const outcome = ({ status, json }) => [status, json.errors?.[0].code ?? json.resource];
const createBuoys = JSON.stringify({ create_collection: { object: { name: "Buoy" } } });

test("GET reads and may not write, and /linearized takes only POST", async (t) => {
  const db = await freshDatabase(t);
  const get = (query) => db.http(`/?q=${encodeURIComponent(query)}`, { method: "GET" });
  assert.deepEqual(outcome(await get('{"concat": ["a+b", "&", "c"]}')), [200, "a+b&c"]);
  assert.equal((await get(createBuoys)).json.errors[0].description, "Call performs a write, which is not allowed in get requests.");
  assert.equal((await db.http("/", { method: "GET" })).json.errors[0].description, "No query provided.");

  assert.equal((await db.http("/linearized", { body: createBuoys })).status, 201);
  assert.deepEqual(outcome(await db.http("/linearized", { body: '{"count": {"collections": null}}' })), [200, 1]);
  assert.deepEqual(outcome(await db.http("/linearized", { method: "GET" })), [405, "method not allowed"]);
});

test("a request that is turned away gets its error in the shape of v4", async (t) => {
  const db = await freshDatabase(t);
  const badHeaders = {
    "x-faunadb-api-version": ["2.0", "Unsupported or invalid API version '2.0'."],
    "x-query-timeout": ["0", "Must be greater than 0."],
    "x-max-retries-on-contention": ["8", "Must be between 0 and 7."],
    "x-last-seen-txn": ["noon", "Invalid timestamp 'noon'."],
    "x-fauna-tags": ["a,,", "invalid tags"],
  };
  for (const [name, [value, problem]] of Object.entries(badHeaders)) {
    const { status, json } = await db.http("/", { body: "1", headers: { [name]: value } });
    assert.deepEqual([status, json], [400, { errors: [{ code: "bad request", description: `Invalid header '${name}': ${problem}` }] }]);
  }
  assert.deepEqual(outcome(await db.http("/", { body: `"${"x".repeat(9 << 20)}"` })), [413, "request too large"]);

  const stranger = await connect(t, "no such secret").http("/", { body: "1" });
  assert.deepEqual([...outcome(stranger), stranger.headers.get("x-compute-ops")], [401, "unauthorized", null]);
});

test("a reply is indented for people", async (t) => {
  const db = await freshDatabase(t);
  for (const headers of [{ "user-agent": "curl/8.5.0" }, { "x-faunadb-formatted-json": "true" }]) {
    assert.equal((await db.http("/", { body: "[1]", headers })).text, '{\n  "resource": [\n    1\n  ]\n}\n');
  }
});
