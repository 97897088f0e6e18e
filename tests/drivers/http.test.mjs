// The HTTP interface itself: protocols, authentication, headers, CORS, tracing and the routes beside /query/1.
import assert from "node:assert/strict";
import { once } from "node:events";
import http2 from "node:http2";
import { json as readJson } from "node:stream/consumers";
import { test } from "node:test";
import { connect, endpoint, freshDatabase, outcome, rootSecret } from "./support.mjs";

const GET = { method: "GET" };

/** Opens a new HTTP/2 connection, and returns a function that runs a query on it. */
function overHttp2(t, secret) {
  const session = http2.connect(endpoint);
  t.after(() => session.close());
  return async (query) => {
    const stream = session.request({ ":method": "POST", ":path": "/query/1", authorization: `Bearer ${secret}` });
    stream.end(JSON.stringify({ query }));
    const [headers] = await once(stream, "response");
    return { status: headers[":status"], headers, json: await readJson(stream) };
  };
}

test("one port speaks HTTP/1.1 and HTTP/2, with many requests at once on a connection", async (t) => {
  assert.equal(await connect(t, rootSecret).value("6 * 7"), 42);
  const query = overHttp2(t, rootSecret);
  const numbers = Array.from({ length: 200 }, (_, n) => n);
  const replies = await Promise.all(numbers.map((n) => query(`${n}`)));
  assert.deepEqual(replies.map(({ json }) => json.data), numbers);
});

test("a body over the limit is refused on HTTP/2, and the connection carries on", async (t) => {
  const query = overHttp2(t, rootSecret);
  assert.deepEqual(outcome(await query(" ".repeat(9 << 20))), [413, "request_size_exceeded"]);
  assert.equal((await query("1")).json.data, 1);
});

test("a write on one connection is visible at once on every other", async (t) => {
  const db = await freshDatabase(t);
  await db.value(`Collection.create({ name: "Tally" })`);
  await db.value(`Tally.create({ id: "1", n: 0 })`);
  const connections = Array.from({ length: 6 }, () => overHttp2(t, db.secret));
  for (let n = 1; n <= 30; n++) {
    await connections[n % connections.length](`Tally.byId("1")!.update({ n: ${n} })`);
    const replies = await Promise.all(connections.map((query) => query(`Tally.byId("1")!.n`)));
    assert.deepEqual(replies.map(({ json }) => json.data), connections.map(() => n));
  }
});

test("a reply is JSON and repeats txn_ts in x-txn-time, also when the query fails", async (t) => {
  const root = connect(t, rootSecret);
  for (const query of ["1", "abort(1)"]) {
    const { headers, json } = await root.request(query);
    assert.equal(headers.get("content-type"), "application/json;charset=utf-8");
    assert.equal(headers.get("x-txn-time"), `${json.txn_ts}`);
  }
});

test("a secret comes as Bearer or Basic, and anything else is 401", async (t) => {
  const db = await freshDatabase(t);
  const basic = (text) => `Basic ${btoa(text)}`;
  for (const authorization of [basic(`${db.secret}:`), basic(db.secret), basic(`${rootSecret}:`)]) {
    assert.equal(await db.value("1", { authorization }), 1);
  }
  for (const authorization of ["", "Bearer", "Bearer wrong", "Basic !!!", basic("wrong:"), `Digest ${rootSecret}`]) {
    const { status, headers, json } = await db.request("1", { authorization });
    assert.deepEqual([status, headers.get("www-authenticate")], [401, "Bearer"], authorization);
    assert.deepEqual(json, { error: { code: "unauthorized", message: "Access token required" } });
  }
});

const tags = (count) => Array.from({ length: count }, (_, n) => `k${n}=v`).join(",");

test("a bad header is named, with the reason", async (t) => {
  const root = connect(t, rootSecret);
  for (const [name, value, reason] of [
    ["x-format", "Tagged", "Invalid format Tagged"],
    ["x-typecheck", "1", "Must be a boolean value."],
    ["x-linearized", "", "Must be a boolean value."],
    ["x-performance-hints", "yes", "Must be a boolean value."],
    ["x-last-txn-ts", "1.5", "Invalid timestamp '1.5'."],
    ["x-last-txn-ts", "9".repeat(20), `Invalid timestamp '${"9".repeat(20)}'.`],
    ["x-query-timeout-ms", "soon", "Invalid number 'soon'."],
    ["x-query-timeout-ms", "-1", "Must be greater than 0."],
    ["x-query-timeout-ms", "600001", "Must be less than or equal to 600000."],
    ["x-max-contention-retries", "-1", "Must be between 0 and 7."],
    ["x-max-contention-retries", "5000000000", "Invalid number '5000000000'."],
    ["x-query-tags", "a=b, c=d", "invalid tags"],
    ["x-query-tags", "a=", "invalid tags"],
    ["x-query-tags", "a=b=c", "invalid tags"],
    ["x-query-tags", "caf\xe9=1", "invalid tags"],
    ["x-query-tags", "a=1,a=2", "duplicate key"],
    ["x-query-tags", `${"k".repeat(41)}=v`, "invalid key"],
    ["x-query-tags", `k=${"v".repeat(81)}`, "invalid value"],
    ["x-query-tags", tags(26), "too many tags"],
    ["x-query-tags", "k".repeat(3001), "header is too long"],
  ]) {
    const { status, json } = await root.request("1", { [name]: value });
    const error = { code: "invalid_request", message: `Invalid header '${name}': ${reason}` };
    assert.deepEqual([status, json], [400, { error }]);
  }
});

test("a header at the edge of its range is accepted", async (t) => {
  const root = connect(t, rootSecret);
  for (const [name, value] of [
    ["x-typecheck", "FALSE"],
    ["x-last-txn-ts", "-5"],
    ["x-query-timeout-ms", "600000"],
    ["x-max-contention-retries", "0"],
    ["x-max-contention-retries", "7"],
    ["x-query-tags", `${"k".repeat(40)}=${"v".repeat(80)}`],
    ["x-fauna-tags", "not,,for v10"],
  ]) {
    assert.equal(await root.value("1", { [name]: value }), 1);
  }
  assert.equal((await root.request("1", { "x-query-tags": tags(25) })).json.query_tags, tags(25));
  assert.equal((await root.request("1", { "x-query-tags": "" })).json.query_tags, undefined);
});

test("an unknown path is 404, and a wrong method is 405", async (t) => {
  const root = connect(t, rootSecret);
  assert.deepEqual(outcome(await root.http("/query/2", { body: "{}" })), [404, "not_found"]);
  for (const method of ["GET", "PUT", "OPTIONS"]) {
    const reply = await root.http("/query/1", { method });
    assert.deepEqual([...outcome(reply), reply.headers.get("allow")], [405, "method_not_allowed", "POST"]);
  }
});

test("a browser may call from any origin, and read errors too", async (t) => {
  const origin = "http://app.test";
  const stranger = connect(t, "wrong");
  const preflight = await stranger.http("/query/1", { method: "OPTIONS", headers: { origin } });
  assert.equal(preflight.status, 200);
  assert.match(preflight.headers.get("access-control-allow-methods"), /POST/);
  const allowed = preflight.headers.get("access-control-allow-headers").split(", ");
  for (const name of ["authorization", "x-format", "x-driver-env", "x-query-timeout-ms"]) {
    assert.ok(allowed.includes(name), name);
  }

  const root = connect(t, rootSecret);
  const success = await root.request("1", { origin });
  assert.equal(success.headers.get("access-control-expose-headers"), "x-txn-time");
  for (const { headers } of [preflight, success, await stranger.request("1", { origin })]) {
    assert.equal(headers.get("access-control-allow-origin"), origin);
    assert.equal(headers.get("access-control-allow-credentials"), "true");
  }
  assert.equal((await root.request("1")).headers.get("access-control-allow-origin"), null);
});

test("a reply continues the client's trace, or starts one", async (t) => {
  const root = connect(t, rootSecret);
  const traceOf = async (headers) => {
    const traceparent = (await root.request("1", headers)).headers.get("traceparent");
    return /^00-([0-9a-f]{32})-[0-9a-f]{16}-00$/.exec(traceparent)[1];
  };
  const trace = "0af7651916cd43dd8448eb211c80319c";
  assert.equal(await traceOf({ traceparent: `00-${trace}-b7ad6b7169203331-01` }), trace);
  assert.notEqual(await traceOf({ traceparent: `00-${trace}-short-01` }), trace);
  assert.notEqual(await traceOf(), await traceOf());
});

test("/ping needs no secret and names its scope", async (t) => {
  const stranger = connect(t, "");
  const scopes = { "": "write", all: "all", global: "write", read: "read", local: "read", node: "node", other: "node" };
  for (const [asked, scope] of Object.entries(scopes)) {
    const { status, json } = await stranger.http(`/ping?timeout=30000${asked && `&scope=${asked}`}`, GET);
    assert.deepEqual([status, json], [200, { resource: `Scope ${scope} is OK` }]);
  }
  const head = await stranger.http("/ping?scope=node", { method: "HEAD" });
  assert.deepEqual([head.status, head.text], [200, ""]);
});

test("/admin answers the root secret alone", async (t) => {
  const root = connect(t, rootSecret);
  const { json: status } = await root.http("/admin/status", GET);
  assert.ok(status.ready && typeof status.voter === "boolean" && status.pid > 0 && status.applied_index > 0);
  const digest = `/admin/digest?at=${status.applied_time}`;
  assert.match((await root.http(digest, GET)).json.digest, /^[0-9a-f]{64}$/);
  assert.deepEqual(outcome(await root.http("/admin/digest?at=noon", GET)), [400, "invalid_request"]);

  const db = await freshDatabase(t);
  for (const path of ["/admin/status", digest]) {
    assert.deepEqual(outcome(await db.http(path, GET)), [401, "unauthorized"]);
  }
});
