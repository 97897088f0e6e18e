// Compiles programs against the driver's own types.
import { execFile } from "node:child_process";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

/** @type {(path: string) => string} */
const here = (path) => fileURLToPath(new URL(path, import.meta.url));

export const run = promisify(execFile);
export const dunlin = process.env.DUNLIN ?? here("../../target/debug/dunlin");

/**
 * An empty directory, in a place where a program finds the driver.
 * @param {import("node:test").TestContext} t
 */
export async function projectDirectory(t) {
  await mkdir(here("node_modules/.cache"), { recursive: true });
  const directory = await mkdtemp(here("node_modules/.cache/types-"));
  t.after(() => rm(directory, { recursive: true }));
  return directory;
}

/**
 * Adds `files` to `directory` and compiles it. Gives each line of complaint, with an error as `FILE LINE CODE`.
 * @param {string} directory
 * @param {Record<string, string>} files
 * @returns {Promise<string[]>}
 */
export async function compile(directory, files) {
  const compilerOptions = { strict: true, module: "nodenext", lib: ["es2022"], types: [], skipLibCheck: true };
  const settings = {
    "package.json": JSON.stringify({ type: "module" }),
    "tsconfig.json": JSON.stringify({ compilerOptions, files: Object.keys(files) }),
  };
  for (const [name, text] of Object.entries({ ...files, ...settings })) await writeFile(join(directory, name), text);
  const { stdout } = await run(here("node_modules/.bin/tsc"), [], { cwd: directory }).catch((failure) => failure);
  const complaints = stdout.split("\n").filter((line) => /^\S/.test(line));
  return complaints.map((line) => line.replace(/^(\S+)\((\d+),\d+\): error (TS\d+).*/, "$1 $2 $3"));
}
