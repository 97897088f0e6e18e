// `dunlin schema types`.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import faunadb from "faunadb";
import { databaseWith, endpoint } from "./support.mjs";
import { compile, dunlin, projectDirectory, run } from "./typescript.mjs";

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
function echo(value) { value }

// Names that TypeScript, or the printed module, has a use for.
collection Uint8Array { bytes: Bytes; odd: { "first name": String, "2x": Int? }; quoted: "a\\"b" | "*/" }
collection Collections {}
collection fauna {}
collection string {}
function new(this: Int, arguments: Int, eval: Int, _: Int): Int { 1 }`;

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
  const bytes: Collections["Uint8Array"]["bytes"] = new Uint8Array(1);
  const name: Collections["Uint8Array"]["odd"]["first name"] = boat.name;
  const open: Collections["my-things"]["anything"] = [bytes, name];
  return [
    boat.shout.toLowerCase(),
    fleet.data.data.map((each) => each.trips + 1),
    found instanceof NullDocument ? found.cause : found.name,
    [launched instanceof DateStub, skipper instanceof DocumentReference, sisters instanceof EmbeddedSet, size],
    open.length,
  ];
}`;

const MISTAKES = `import type { Boat } from "./schema.js";
export const absent = (boat: Boat) => boat.colour;
export const mistyped = (boat: Boat): number => boat.name;
export const optional = (boat: Boat) => boat.hull.metres;`;

const printTypes = ({ secret }) => run(dunlin, ["schema", "types", "--endpoint", endpoint.origin, "--secret", secret]);

test("tsc accepts a program written against the printed types, and refuses a wrong field", async (t) => {
  const db = await databaseWith(t, HARBOUR);
  await db.v4.query(faunadb.query.CreateCollection({ name: "my-things" }));
  const [schema, directory] = [(await printTypes(db.as("server-readonly"))).stdout, await projectDirectory(t)];

  const errors = await compile(directory, { "schema.ts": schema, "program.ts": PROGRAM, "mistakes.ts": MISTAKES });
  assert.deepEqual(errors, ["mistakes.ts 2 TS2339", "mistakes.ts 3 TS2322", "mistakes.ts 4 TS18048"], schema + errors);

  const { describe } = await import(pathToFileURL(join(directory, "program.js")));
  assert.deepEqual(await describe(db.v10), ["tern", [1], "not found", [true, true, true, undefined], 2]);
});

test("a secret that may not read the schema gets an error, and no empty module", async (t) => {
  const db = await databaseWith(t, "collection Boat {}\nrole crew { privileges Boat { read } }");
  for (const role of ["client", "@role/crew"]) {
    await assert.rejects(printTypes(db.as(role)), { stdout: "", stderr: /Cannot read the schema/ });
  }
});
