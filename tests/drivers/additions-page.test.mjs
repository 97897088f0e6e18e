// Runs every example of docs/additions.md, in order and in one database.
import assert from "node:assert/strict";
import { readFile, symlink } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { endpoint, freshDatabase } from "./support.mjs";
import { compile, dunlin, projectDirectory, run } from "./typescript.mjs";

const page = await readFile(new URL("../../docs/additions.md", import.meta.url), "utf8");

test("every example on the page of additions gives what it says", async (t) => {
  const [db, directory] = [await freshDatabase(t), await projectDirectory(t)];
  await symlink(dunlin, join(directory, "dunlin"));
  const env = { PATH: directory, FAUNA_ENDPOINT: endpoint.origin, FAUNA_SECRET: db.secret };
  let graphqlReply;

  const runners = {
    async fql(text) {
      const [query, expected] = text.trimEnd().split("\n// => ");
      const { data, error } = (await db.request(query)).json;
      if (error) assert.equal(`${error.code}: ${error.message}`, expected);
      else if (expected) assert.deepEqual(data, JSON.parse(expected));
    },
    async graphql(text) {
      if (text.startsWith("type")) return assert.equal((await db.importGraphql(text)).status, 200);
      graphqlReply = await db.graphql(text);
      assert.equal(graphqlReply.errors, undefined);
    },
    json: (text) => assert.deepEqual(graphqlReply, JSON.parse(text)),
    sh: (text) => run("/bin/sh", ["-ec", text], { cwd: directory, env }),
    async ts(text) {
      assert.deepEqual(await compile(directory, { "example.ts": text }), []);
      const program = pathToFileURL(join(directory, "example.js"));
      const script = `const { names } = await import("${program}"); console.log(JSON.stringify(names));`;
      const { stdout } = await run(process.execPath, ["--input-type=module", "--eval", script], { env });
      assert.deepEqual(JSON.parse(stdout), JSON.parse(text.split("// => ")[1]));
    },
  };

  const blocks = [...page.matchAll(/^```(\w*)\n(.*?)^```/gms)];
  assert.deepEqual(new Set(blocks.map(([, language]) => language)), new Set(Object.keys(runners)));
  for (const [, language, text] of blocks) {
    try {
      await runners[language](text);
    } catch (cause) {
      throw new Error(`in the example:\n${text}`, { cause });
    }
  }
});
