// What Dunlin adds to FQL v10, through the official driver.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath, pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { fql } from "fauna";
import { connect, endpoint, freshDatabase, rootSecret } from "./support.mjs";

const run = promisify(execFile);
const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const dunlin = process.env.DUNLIN ?? here("../../target/debug/dunlin");

const HARBOUR = `
collection Skipper {}
collection class { size: Int? }
collection Boat {
  name: String
  rig: "sloop" | "ketch" = "sloop"
  trips: Int = 0
  launched: Date?
  hull: { metres: Number, paint: String? }?
  logs: Array<Time | Null>?
  skipper: Ref<Skipper>?
  compute shout = (.name.toUpperCase())
  compute sisters: Set<Boat> = (boat => Boat.where(.rig == boat.rig))
  index byName { terms [.name] }
}
function fleet(rig: "sloop" | "ketch", ...except: String): Set<Boat> {
  Boat.where(boat => boat.rig == rig && !except.includes(boat.name))
}
function find(id: ID): Ref<Boat> { Boat.byId(id) }
function echo(value) { value }`;

async function harbour(t) {
  const db = await freshDatabase(t);
  const pushed = await db.pushSchema({ "main.fsl": HARBOUR });
  assert.equal(pushed.status, 200, pushed.text);
  await db.v10.query(fql`null`, { linearized: true });
  return db;
}

test("concurrent upserts of one key make one document, and lose no update", async (t) => {
  const db = await harbour(t);
  const sail = fql`let boat = Boat.byName("Tern"); boat.upsert({ trips: (boat.first()?.trips ?? 0) + 1 }).id`;
  const replies = await Promise.all(Array.from({ length: 8 }, () => db.v10.query(sail)));
  assert.equal(new Set(replies.map((reply) => reply.data)).size, 1);
  assert.deepEqual((await db.v10.query(fql`Boat.all().toArray() { name, trips }`)).data, [{ name: "Tern", trips: 8 }]);

  await db.v10.query(fql`Boat.create({ name: "Tern" })`);
  await assert.rejects(db.v10.query(sail), { code: "invalid_receiver" });
  await assert.rejects(db.v10.query(fql`Boat.byName("Skua").upsert({ trips: "many" })`), { code: "invalid_query" });
});

test("groups come page by page, in the order of their keys", async (t) => {
  const db = await harbour(t);
  await db.v10.query(fql`[3, 1, 2, 1].forEach(trips => Boat.create({ name: "B#{trips}", trips: trips }))`);
  const groups = [];
  const sizes = fql`Boat.all().groupBy(.trips).map(group => [group.key, group.values.length]).pageSize(1)`;
  for await (const group of db.v10.paginate(sizes).flatten()) groups.push(group);
  assert.deepEqual(groups, [[1, 2], [2, 1], [3, 1]]);
});

test("the index that a hint spells out can be pushed, and explain then shows it", async (t) => {
  const db = await harbour(t);
  const scan = fql`Boat.where(.rig == "ketch").order(desc(.hull?.metres))`;
  const { summary } = await db.v10.query(scan, { performance_hints: true });
  const [, index] = summary.match(/index_advice - Add to collection Boat: (.*)/);

  const pushed = await db.pushSchema({ "main.fsl": HARBOUR.replace("index byName", `${index}\n  index byName`) });
  assert.equal(pushed.status, 200, pushed.text);
  const plans = fql`[${scan}.explain(), Boat.byRigHullMetres("ketch").explain()]`;
  const [before, after] = (await db.v10.query(plans, { linearized: true })).data;
  assert.deepEqual(before.hints, ["Use the index Boat.byRigHullMetres in place of a scan of Boat."]);
  assert.deepEqual([before.reads[0].fullScan, after.reads[0].fullScan, after.inMemory], [true, false, []]);
});

const PROGRAM = `
import { type Client, DateStub, DocumentReference, EmbeddedSet, NullDocument, fql } from "fauna";
import type { Boat, Collections, Functions } from "./schema.js";

export async function describe(client: Client): Promise<unknown[]> {
  const create = fql\`Boat.create({ name: "Tern", launched: Date("2001-02-03"), skipper: Skipper.create({}) })\`;
  const boat = (await client.query<Boat>(create)).data;
  const except: Parameters<Functions["fleet"]> = ["sloop", "Skua"];
  const fleet = await client.query<ReturnType<Functions["fleet"]>>(fql\`fleet(\${except[0]}, \${except[1]})\`);
  const found = (await client.query<ReturnType<Functions["find"]>>(fql\`find("1")\`)).data;
  const launched: DateStub | undefined = boat.launched;
  const skipper: DocumentReference | undefined = boat.skipper;
  const sisters: EmbeddedSet = boat.sisters;
  const size: Collections["class"]["size"] = boat.hull?.metres;
  return [
    boat.shout.toLowerCase(),
    fleet.data.data.map((each) => each.trips + 1),
    found instanceof NullDocument ? found.cause : found.name,
    [launched instanceof DateStub, skipper instanceof DocumentReference, sisters instanceof EmbeddedSet, size],
  ];
}`;

const MISTAKES = `import type { Boat } from "./schema.js";
export const absent = (boat: Boat) => boat.colour;
export const mistyped = (boat: Boat): number => boat.name;
export const optional = (boat: Boat) => boat.hull.metres;`;

test("tsc accepts a program written against the printed types, and refuses a wrong field", async (t) => {
  const db = await harbour(t);
  const printTypes = (secret) => run(dunlin, ["schema", "types", "--endpoint", endpoint.origin, "--secret", secret]);
  await assert.rejects(printTypes(`${rootSecret}:${db.name}:client`), /Cannot read the schema/);

  // The program has to lie where it finds the driver.
  await mkdir(here("node_modules/.cache"), { recursive: true });
  const directory = await mkdtemp(here("node_modules/.cache/types-"));
  t.after(() => rm(directory, { recursive: true }));
  const schema = (await printTypes(`${rootSecret}:${db.name}:server-readonly`)).stdout;
  const files = { "schema.ts": schema, "program.ts": PROGRAM, "mistakes.ts": MISTAKES };
  const compilerOptions = { strict: true, module: "nodenext", lib: ["es2022"], types: [], skipLibCheck: true };
  const settings = { "package.json": "{}", "tsconfig.json": JSON.stringify({ compilerOptions, files: Object.keys(files) }) };
  for (const [name, text] of Object.entries({ ...files, ...settings })) await writeFile(join(directory, name), text);

  const { stdout } = await run(here("node_modules/.bin/tsc"), [], { cwd: directory }).catch((failure) => failure);
  const errors = [...stdout.matchAll(/^(\S+)\((\d+),\d+\): error (TS\d+)/gm)].map((error) => error.slice(1).join(" "));
  assert.deepEqual(errors, ["mistakes.ts 2 TS2339", "mistakes.ts 3 TS2322", "mistakes.ts 4 TS18048"], stdout + schema);

  const { describe } = await import(pathToFileURL(join(directory, "program.js")));
  assert.deepEqual(await describe(connect(t, db.secret).v10), ["tern", [1], "not found", [true, true, true, undefined]]);
});
