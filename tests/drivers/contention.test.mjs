// Many clients on one document, one queue and one unique key: all succeed, and each sees the ones before it.
import assert from "node:assert/strict";
import { test } from "node:test";
import { freshDatabase, outcome } from "./support.mjs";

const CLIENTS = 64;
const together = (count, work) => Promise.all(Array.from({ length: count }, (_, index) => work(index)));
const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);
const ascending = (numbers) => numbers.toSorted((left, right) => left - right);
const INCREMENT = "let it = Counter.byId(1)!\nit.update({ count: it.count + 1 })";

async function withCounter(t) {
  const db = await freshDatabase(t);
  await db.value("Collection.create({ name: 'Counter' })");
  await db.value("Counter.create({ id: 1, count: 0 })");
  return db;
}

test("each increment of a counter returns its own count and commit time, in order", async (t) => {
  const db = await withCounter(t);
  const replies = await together(CLIENTS, async () => (await db.request(INCREMENT)).json);
  const inOrder = replies.toSorted((left, right) => left.txn_ts - right.txn_ts);
  assert.deepEqual(inOrder.map(({ data }) => data.count), upTo(CLIENTS));
  for (const { data, txn_ts: time } of inOrder) assert.equal(Date.parse(data.ts), Math.floor(time / 1000));
  assert.ok(replies.some(({ stats }) => stats.contention_retries > 0));
  assert.equal(await db.value("Counter.byId(1)!.count"), CLIENTS);
});

test("FQL v4 shares the counter's queue", async (t) => {
  const db = await withCounter(t);
  const ref = { ref: { collection: "Counter" }, id: "1" };
  const count = { add: [1, { select: ["data", "count"], from: { get: ref } }] };
  const body = JSON.stringify({ update: ref, params: { object: { data: { object: { count } } } } });
  const counts = await together(CLIENTS, async (index) =>
    index % 2 ? (await db.value(INCREMENT)).count : (await db.http("/", { body })).json.resource.data.count,
  );
  assert.deepEqual(ascending(counts), upTo(CLIENTS));
});

test("each job of a queue is taken once, and those who find it empty are told so", async (t) => {
  const db = await freshDatabase(t);
  await db.value("Collection.create({ name: 'Job' })");
  await db.value("Set.sequence(1, 41).forEach(n => Job.create({ id: n, number: n }))");
  const take = "let job = Job.all().first() ?? abort('empty')\nlet number = job.number\njob.delete()\nnumber";
  const replies = await together(CLIENTS, () => db.request(take));
  assert.deepEqual(ascending(replies.flatMap(({ json }) => json.data ?? [])), upTo(40));
  assert.equal(replies.filter(({ json }) => json.error?.abort === "empty").length, CLIENTS - 40);
});

test("upserts of one key make one document", async (t) => {
  const db = await freshDatabase(t);
  await db.value("Collection.create({ name: 'Visit', indexes: { byPage: { terms: [{ field: 'page' }] } } })");
  const visit = `let it = Visit.byPage('home').first()
    if (it == null) Visit.create({ page: 'home', count: 1 }).count else it!.update({ count: it!.count + 1 }).count`;
  assert.deepEqual(ascending(await together(CLIENTS, () => db.value(visit))), upTo(CLIENTS));
  assert.equal(await db.value("Visit.all().count()"), 1);
});

test("a query that makes a secret still gets through", async (t) => {
  const db = await withCounter(t);
  const secrets = await together(8, () => db.value(`${INCREMENT}\nKey.create({ role: 'server' }).secret`));
  assert.equal(new Set(secrets).size, 8);
  assert.deepEqual(await db.value("[Counter.byId(1)!.count, Key.all().count()]"), [8, 8]);
});

test("with no retries allowed, the losers get 409 and write nothing", async (t) => {
  const db = await withCounter(t);
  const outcomes = await together(CLIENTS, async () => outcome(await db.request(INCREMENT, { "x-max-contention-retries": "0" })));
  const losers = outcomes.filter(([status]) => status !== 200);
  assert.deepEqual(new Set(losers.map(String)), new Set(["409,contended_transaction"]));
  assert.equal(await db.value("Counter.byId(1)!.count"), CLIENTS - losers.length);
});
