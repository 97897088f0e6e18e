// Fauna's published CLI, run as its users run it.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { mkdir, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { endpoint, freshDatabase } from "./support.mjs";

const PROGRAM = fileURLToPath(new URL("node_modules/.bin/fauna", import.meta.url));

/** The CLI for a new database, with a home of its own and an empty schema directory. */
async function project(t) {
  const db = await freshDatabase(t);
  const home = await mkdtemp(join(tmpdir(), "fauna-cli-"));
  t.after(() => rm(home, { recursive: true }));
  const directory = join(home, "schema");
  await mkdir(directory);
  // The CLI defaults to public hosts for the database, the account service and its update check.
  const env = {
    HOME: home,
    FAUNA_URL: endpoint.origin,
    FAUNA_ACCOUNT_URL: endpoint.origin,
    FAUNA_SECRET: db.secret,
    NO_UPDATE_NOTIFIER: "1",
  };

  /** Runs a command, and answers yes if it asks. */
  const attempt = (...words) => new Promise((resolve) => {
    const command = [PROGRAM, ...words, "--url", endpoint.origin, "--no-color"];
    const child = execFile(process.execPath, command, { cwd: directory, env }, (error, stdout, stderr) => {
      resolve({ failed: error !== null, stdout, stderr });
    });
    let shown = "";
    child.stdout.on("data", function answer(text) {
      if (!/\(y\/N\)/i.test((shown += text))) return;
      child.stdout.off("data", answer);
      child.stdin.end("y\n");
    });
  });

  async function fauna(...words) {
    const { failed, stdout, stderr } = await attempt(...words);
    assert.ok(!failed, `fauna ${words.join(" ")}\n${stdout}${stderr}`);
    return stdout;
  }

  async function save(name, text) {
    await mkdir(dirname(join(directory, name)), { recursive: true });
    await writeFile(join(directory, name), text);
  }

  return { db, attempt, fauna, save, load: (name) => readFile(join(directory, name), "utf8") };
}

test("query prints FQL, JSON and errors", async (t) => {
  const { attempt, fauna } = await project(t);
  const query = ["query", `{ day: Date("2030-01-02"), sum: 1 + 1 }`, "--timeout", "60000"];
  assert.match(await fauna(...query), /day: Date\("2030-01-02"\),\s+sum: 2/);
  assert.deepEqual(JSON.parse(await fauna(...query, "--json")), { day: "2030-01-02", sum: 2 });
  const { failed, stderr } = await attempt("query", "nobody", "--timeout", "60000");
  assert.ok(failed);
  assert.match(stderr, /Unbound variable `nobody`/);
});

test("database create, list and delete", async (t) => {
  const { db, attempt, fauna } = await project(t);
  await fauna("database", "create", "--name", "harbour");
  assert.deepEqual(JSON.parse(await fauna("database", "list", "--json")), [{ name: "harbour" }]);
  assert.match((await attempt("database", "create", "--name", "no name")).stderr, /database name 'no name' is invalid/);
  await fauna("database", "delete", "--name", "harbour");
  assert.equal(await db.value(`Database.all().count()`), 0);
  assert.match((await attempt("database", "delete", "--name", "harbour")).stderr, /Database 'harbour' not found/);
});

test("schema diff, push --active and pull", async (t) => {
  const { db, attempt, fauna, save, load } = await project(t);
  await save("fleet/boats.fsl", "// The fleet.\ncollection Boat {\n}\n");
  assert.match(await fauna("schema", "diff"), /Adding collection `Boat` to fleet\/boats\.fsl:1:1/);
  assert.match(await fauna("schema", "diff", "--text"), /\+ collection Boat \{/);
  await fauna("schema", "push", "--active");
  assert.match(await fauna("schema", "diff"), /No schema differences/);

  await db.value(`Boat.definition.update({ history_days: 2 }); Collection.create({ name: "Dock" })`);
  await fauna("schema", "pull");
  assert.equal(await load("fleet/boats.fsl"), "// The fleet.\ncollection Boat {\n  history_days 2\n}\n");
  assert.match(await load("main.fsl"), /collection Dock \{/);

  await save("fees.fsl", "function fee(): Number {\n  metres\n}\n");
  const { failed, stderr } = await attempt("schema", "push", "--active", "--no-input");
  assert.ok(failed);
  assert.match(stderr, /Unbound variable `metres`\s+at fees\.fsl:2:3/);
});

test("schema push stages, and status, abandon and commit follow", async (t) => {
  const { db, fauna, save } = await project(t);
  // `Collection.byName` finds staged definitions too, so this asks whether the collection can be used.
  const exists = () =>
    db.value(`Boat.all().isEmpty()`).catch((error) => {
      assert.match(error.message, /Unbound variable `Boat`/);
      return false;
    });
  await save("main.fsl", "collection Boat {}\n");
  assert.match(await fauna("schema", "status"), /Staged changes: none[^]*Local changes:[^]*Adding collection `Boat`/);
  await fauna("schema", "push", "--no-input");
  assert.match(await fauna("schema", "status"), /ready[^]*Adding collection `Boat`[^]*Local changes: none/);
  await fauna("schema", "abandon");
  assert.equal(await exists(), false);

  await fauna("schema", "push");
  assert.match(await fauna("schema", "diff", "--staged"), /Adding collection `Boat`/);
  assert.equal(await exists(), false);
  await fauna("schema", "commit");
  assert.equal(await exists(), true);
});
