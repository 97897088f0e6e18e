// Streams and feeds as HTTP carries them, through whatever stands between the client and the node.
import assert from "node:assert/strict";
import { test } from "node:test";
import { endpoint, freshDatabase } from "./support.mjs";

/** Opens a stream with `fetch`. `next` gives its next event, or undefined at its end. */
async function open(t, db, path, body) {
  const abort = new AbortController();
  t.after(() => abort.abort());
  const headers = { authorization: `Bearer ${db.secret}` };
  const request = { method: "POST", headers, body: JSON.stringify(body), signal: abort.signal };
  const response = await fetch(new URL(path, endpoint), request);
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unread = "";
  async function next() {
    while (!unread.includes("\r\n")) {
      const { value, done } = await reader.read();
      if (done) return undefined;
      unread += value;
    }
    const [line] = unread.split("\r\n", 1);
    unread = unread.slice(line.length + 2);
    return JSON.parse(line);
  }
  return { response, next };
}

async function marsh(t) {
  const db = await freshDatabase(t);
  await db.value(`Collection.create({ name: "Bird" })`);
  return db;
}

test("each event arrives before the next is written, and an error event ends the response", async (t) => {
  const db = await marsh(t);
  const token = await db.value(`Bird.all().map(bird => bird.name ?? abort("nameless")).eventSource()`);
  const { response, next } = await open(t, db, "/stream/1", { token });
  assert.match(response.headers.get("x-fauna-stream-id"), /^\d+$/);
  assert.equal((await next()).type, "status");
  for (const name of ["knot", "stint"]) {
    const { txn_ts } = (await db.request(`Bird.create({ name: "${name}" })`)).json;
    const event = await next();
    assert.deepEqual([event.type, event.data, event.txn_ts], ["add", name, txn_ts]);
  }
  await db.value(`Bird.create({})`);
  assert.equal((await next()).error.abort, "nameless");
  assert.equal(await next(), undefined);
});

test("a v4 stream has the fields that its URL names", async (t) => {
  const db = await marsh(t);
  const { next } = await open(t, db, "/stream?fields=action", { documents: { collection: "Bird" } });
  assert.equal((await next()).type, "start");
  const { txn_ts } = (await db.request(`Bird.create({})`)).json;
  assert.deepEqual(await next(), { type: "set", txn: txn_ts, event: { action: "add" } });
});

test("a bad request for a stream or a feed gets an error and no events", async (t) => {
  const db = await marsh(t);
  const token = await db.value(`Bird.all().eventSource()`);
  for (const path of ["/stream/1", "/feed/1"]) {
    const bodies = ["", "[", "{}", { token: 7 }, { token, cursor: "???" }, { token, start_ts: "1" }];
    for (const body of bodies.map((body) => (typeof body === "string" ? body : JSON.stringify(body)))) {
      const { status, json } = await db.http(path, { body });
      assert.deepEqual([status, json.error.code], [400, "invalid_request"], body);
    }
    const headers = { authorization: "Bearer nobody" };
    assert.equal((await db.http(path, { headers, body: JSON.stringify({ token }) })).status, 401);
    assert.equal((await db.http(path, { method: "GET" })).status, 405);
  }
});
