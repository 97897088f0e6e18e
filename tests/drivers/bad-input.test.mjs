// Each kind of bad input gets Fauna's status and code, writes nothing, and leaves the server running.
import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { Readable } from "node:stream";
import { text as readText } from "node:stream/consumers";
import { test } from "node:test";
import { connect, endpoint, freshDatabase, outcome } from "./support.mjs";

const MAX_BODY_BYTES = 8 << 20;
const WRITE = "Note.create({})";

/** A test on a database with a collection `Note`, which must still answer and be empty afterwards. */
function writesNothing(name, body) {
  test(name, async (t) => {
    const db = await freshDatabase(t);
    await db.value(`Collection.create({ name: "Note" })`);
    await body({ ...db, post: (body, headers) => db.http("/query/1", { body, headers }) }, t);
    assert.equal(await db.value("Note.all().count()", { "x-linearized": "true" }), 0);
  });
}

/** Sends `bytes` on a new connection, closes its sending side, and returns all that comes back. */
async function exchange(bytes) {
  const socket = net.connect(endpoint.port, endpoint.hostname);
  await once(socket, "connect");
  socket.end(bytes);
  return readText(socket);
}

const nested = (open, middle, close, depth) => open.repeat(depth) + middle + close.repeat(depth);

writesNothing("malformed JSON is an invalid request", async (db) => {
  const whole = JSON.stringify({ query: WRITE });
  const notUtf8 = Buffer.concat([Buffer.from(`{"query":"${WRITE}; '`), Buffer.from([0xff]), Buffer.from(`'"}`)]);
  for (const body of ["", "null", "[]", whole.slice(0, -1), `{"query":7}`, `{"query":"${WRITE}","arguments":[]}`, notUtf8]) {
    assert.deepEqual(outcome(await db.post(body)), [400, "invalid_request"], `${body}`);
  }
});

writesNothing("malformed FQL is an invalid query", async (db) => {
  for (const rest of ["(", "1 +", `"open`, "/* open", "let", "@", "}"]) {
    const reply = await db.request(`${WRITE}; ${rest}`);
    assert.deepEqual(outcome(reply), [400, "invalid_query"], rest);
    assert.match(reply.json.summary, /at \*query\*:1:/);
  }
});

writesNothing("a wrong secret or scope is unauthorized", async (db, t) => {
  for (const secret of [`x${db.secret}`, db.secret.replace(db.name, "absent"), db.secret.replace(/admin$/, "owner")]) {
    assert.deepEqual(outcome(await connect(t, secret).request(WRITE)), [401, "unauthorized"]);
  }
});

writesNothing("a body may be 8 MiB and no more, whether or not its length is declared", async (db) => {
  const padded = (query, bytes) => JSON.stringify({ query }).padEnd(bytes);
  assert.equal((await db.post(padded("1", MAX_BODY_BYTES))).json.data, 1);
  const tooLarge = padded(WRITE, MAX_BODY_BYTES + 1);
  for (const body of [tooLarge, padded(WRITE, 3 * MAX_BODY_BYTES), Readable.from([Buffer.from(tooLarge)])]) {
    assert.deepEqual(outcome(await db.post(body)), [413, "request_size_exceeded"]);
  }
});

writesNothing("headers may be 8 KiB and no more", async (db) => {
  assert.equal(await db.value("1", { "x-padding": "p".repeat(7000) }), 1);
  assert.deepEqual(outcome(await db.request(WRITE, { "x-padding": "p".repeat(8200) })), [400, "invalid_request"]);
});

writesNothing("JSON that nests too deeply is an invalid request", async (db) => {
  for (const body of [
    `{"query":${nested(`{"fql":[`, `"${WRITE}"`, "]}", 10_000)}}`,
    `{"query":"${WRITE}","arguments":{"x":${nested("[", "", "]", 1_000_000)}}}`,
  ]) {
    const { status, json } = await db.post(body);
    const error = { code: "invalid_request", message: "Invalid request body: JSON exceeds nesting limit" };
    assert.deepEqual([status, json], [400, { error }]);
  }
});

writesNothing("FQL that nests too deeply is an invalid query", async (db) => {
  for (const [open, close] of [["(", ")"], ["[", "]"], ["{ a: ", "}"], ["x => ", ""], [`"#{`, `}"`]]) {
    const reply = await db.request(`${WRITE}; ${nested(open, "1", close, 100_000)}`);
    assert.deepEqual(outcome(reply), [400, "invalid_query"], open);
  }
});

writesNothing("endless recursion and oversized values fail with codes of their own", async (db) => {
  const doubled = (seed, step) => `Array.sequence(0, 40).fold(${seed}, (all, _) => ${step})`;
  for (const [query, code] of [
    ["let again = f => f(f); again(again)", "stack_overflow"],
    [doubled(`"ab"`, "all + all"), "value_too_large"],
    ["Set.sequence(0, 16001).toArray()", "value_too_large"],
  ]) {
    assert.deepEqual(outcome(await db.request(`${WRITE}; ${query}`, { "x-typecheck": "false" })), [400, code], query);
  }
});

writesNothing("a document over 8 MiB is refused", async (db) => {
  const reply = await db.request(`Note.create({ text: Array.sequence(0, 20).fold("123456789", (all, _) => all + all) })`);
  assert.equal(reply.status, 400);
});

writesNothing("a query past its timeout is 440", async (db) => {
  const slow = await db.request(`Set.sequence(0, 10000).forEach(_ => ${WRITE})`, { "x-query-timeout-ms": "1" });
  assert.deepEqual(outcome(slow), [440, "time_out"]);

  const tomorrow = `${(Date.now() + 86_400_000) * 1000}`;
  const waiting = await db.request(WRITE, { "x-query-timeout-ms": "50", "x-last-txn-ts": tomorrow });
  assert.deepEqual(outcome(waiting), [440, "time_out"]);
});

writesNothing("a request that is cut short, or is not HTTP, runs nothing", async (db) => {
  const body = JSON.stringify({ query: WRITE });
  const head = `POST /query/1 HTTP/1.1\r\nhost: test\r\nauthorization: Bearer ${db.secret}\r\n`;
  assert.doesNotMatch(await exchange(`${head}content-length: ${body.length + 1}\r\n\r\n${body}`), /200 OK/);
  assert.match(await exchange("\x16\x03\x01 hello\r\n\r\n"), /^HTTP\/1.1 400/);
});
