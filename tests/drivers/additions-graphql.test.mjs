// What Dunlin adds to GraphQL.
import assert from "node:assert/strict";
import { test } from "node:test";
import faunadb from "faunadb";
import { buildClientSchema, getIntrospectionQuery, validateSchema } from "graphql";
import { connect, freshDatabase, rootSecret } from "./support.mjs";

const q = faunadb.query;

const AGENCY = `
  type Job @createdAt {
    title: String!
    skills: [Skill!] @relation @relayConnection
    extras: [Skill!] @nonNullElements
  }
  type Skill { name: String!  jobs: [Job!] @relation @nonNullElements }
  type Query { jobs: [Job!] @relayConnection  plain: [Job!]  strict: [Job!] @nonNullElements }`;

async function agency(t) {
  const db = await freshDatabase(t);
  const { status, text } = await db.importGraphql(AGENCY);
  assert.equal(status, 200, text);
  return db;
}

async function ask(db, query, variables) {
  const reply = await db.graphql(query, variables);
  assert.equal(reply.errors, undefined, JSON.stringify(reply.errors));
  return reply.data;
}

const PAGE = `query($first: Int, $after: String, $last: Int, $before: String) {
  jobs(first: $first, after: $after, last: $last, before: $before) {
    edges { node { title } }
    pageInfo { hasNextPage hasPreviousPage startCursor endCursor }
  }
}`;

async function page(db, variables) {
  const { edges, pageInfo } = (await ask(db, PAGE, variables)).jobs;
  return { titles: edges.map((edge) => edge.node.title).join(""), ...pageInfo };
}

test("the directives change the served schema only where they stand", async (t) => {
  const schema = buildClientSchema(await ask(await agency(t), getIntrospectionQuery()));
  assert.deepEqual(validateSchema(schema), []);
  const typeOf = (path) => String(schema.getType(path.split(".")[0]).getFields()[path.split(".")[1]]?.type);
  const expected = {
    "Query.plain": "JobPage!",
    "JobPage.data": "[Job]!",
    "Query.strict": "JobPageNonNull!",
    "JobPageNonNull.data": "[Job!]!",
    "Query.jobs": "JobConnection!",
    "Job._createdAt": "Time!",
    "Skill._createdAt": "undefined",
  };
  for (const [path, type] of Object.entries(expected)) assert.equal(typeOf(path), type, path);
});

test("a directive in the wrong place is refused", async (t) => {
  const db = await freshDatabase(t);
  for (const [sdl, message] of [
    ["type A { n: Int } type Query { all: [A] @nonNullElements }", /needs a type like '\[A!\]'/],
    ["type A { n: Int } type Query { one: A @relayConnection }", /needs a list/],
    ["type A { n: Int } type Query { all(first: Int): [A!] @relayConnection }", /'first' is generated/],
    ["type PageInfo { n: Int } type Query { all: [PageInfo!] @relayConnection }", /that name is taken/],
    ["type A @embedded @createdAt { n: Int } type B { a: A }", /embedded type 'A'/],
  ]) {
    const { status, text } = await db.importGraphql(sdl);
    assert.equal(status, 400, sdl);
    assert.match(text, message);
  }
});

test("_createdAt stays through an update, and is FQL's creation time", async (t) => {
  const db = await agency(t);
  const { job } = await ask(db, `mutation { job: createJob(data: { title: "a" }) { _id _ts _createdAt } }`);
  const update = `mutation { later: updateJob(id: "${job._id}", data: { title: "b" }) { _ts _createdAt } }`;
  const { later } = await ask(db, update);
  assert.ok(later._ts > job._ts);
  assert.equal(later._createdAt, job._createdAt);
  assert.equal(await db.value(`Doc.createdAt(Job("${job._id}")!).toMicros()`), job._ts);
});

test("dangling references are left out of lists, pages and connections", async (t) => {
  const db = await agency(t);
  await db.value(`["1", "2"].forEach(id => Skill.create({ id: id, name: "s#{id}" }))`);
  const create = (title) =>
    `${title}: createJob(data: { title: "${title}", extras: ["1", "2"], skills: { connect: ["1", "2"] } }) { _id }`;
  const { a, b } = await ask(db, `mutation { ${create("a")} ${create("b")} }`);
  await ask(db, `mutation { deleteSkill(id: "1") { _id } deleteJob(id: "${b._id}") { _id } }`);
  const left = await ask(db, `{
    findJobByID(id: "${a._id}") { extras { name } skills { edges { node { name jobs { data { title } } } } } }
  }`);
  assert.deepEqual(left.findJobByID, {
    extras: [{ name: "s2" }],
    skills: { edges: [{ node: { name: "s2", jobs: { data: [{ title: "a" }] } } }] },
  });
});

test("a connection pages both ways, also from the cursor of a deleted node", async (t) => {
  const db = await agency(t);
  await db.value(`${JSON.stringify([..."abcdefg"])}.forEach(title => Job.create({ title: title }))`);
  const remove = (titles) => db.value(`Job.where(job => "${titles}".includes(job.title)).forEach(.delete())`);
  const outline = ({ titles, hasPreviousPage, hasNextPage }) => [hasPreviousPage, titles, hasNextPage];

  const [first, last] = [await page(db, { first: 2 }), await page(db, { last: 2 })];
  assert.deepEqual([first, last].map(outline), [[false, "ab", true], [true, "fg", false]]);
  await remove("bcf");
  const [after, before] = [first.endCursor, last.startCursor];
  assert.deepEqual(outline(await page(db, { first: 2, after })), [true, "de", true]);
  assert.deepEqual(outline(await page(db, { first: 3, after })), [true, "deg", false]);
  assert.deepEqual(outline(await page(db, { last: 2, before })), [true, "de", true]);
  assert.deepEqual(outline(await page(db, { last: 3, before })), [false, "ade", true]);
  assert.equal((await page(db, { after, before })).titles, "de");

  for (const [variables, message] of [
    [{ first: 1, last: 1 }, /not both/],
    [{ first: -1 }, /'first' must be between/],
    [{ before: "nonsense" }, /'before' is not a valid cursor/],
  ]) {
    assert.match((await db.graphql(PAGE, variables)).errors[0].message, message);
  }
});

test("a connection holds only what the caller may read", async (t) => {
  const db = await agency(t);
  await db.value(`["a", "b", "c"].forEach(title => Job.create({ title: title }))`);
  const isShown = q.Query((ref) => q.Equals(q.Select(["data", "title"], q.Get(ref)), "b"));
  const documents = { resource: q.Collection("Job"), actions: { read: isShown } };
  const index = { resource: q.Index("jobs"), actions: { read: true } };
  await db.v4.query(q.CreateRole({ name: "some", privileges: [documents, index] }));
  await db.v4.query(q.CreateRole({ name: "unlisted", privileges: [documents] }));
  const as = (role) => connect(t, `${rootSecret}:${db.name}:@role/${role}`);

  const { titles, hasNextPage } = await page(as("some"), { first: 1 });
  assert.deepEqual([titles, hasNextPage], ["b", false]);
  assert.equal((await as("unlisted").graphql(PAGE, {})).errors[0].extensions.code, "permission denied");
});
