import assert from "node:assert/strict";
import { button, field, flow, fql, open, page, post, screenshot, underlined } from "../support.mjs";

/** Runs `text`, and gives what the transcript shows below it. */
async function run(text) {
  const entries = page.getByRole("log").getByRole("article");
  const count = await entries.count();
  await field("Query").fill(text);
  await page.keyboard.press("Control+Enter");
  await entries.nth(count).waitFor();
  await page.locator("[aria-busy=true]").waitFor({ state: "detached" });
  return (await entries.nth(count).locator(".outcome").allInnerTexts()).join("\n");
}

export function shellFlows() {
  flow("runs v10 with colours, cost and underlined errors", async () => {
    await open("Shell");
    assert.match(await run('Boat.byRig("ketch").first() { name, metres }'), /name: "Skua 30"[^]*[1-9]\d* read ops?/);
    await run('let sea = "🌊"\n["🌊", sae]');
    assert.equal(await underlined(), "sae");
    assert.equal(await page.locator(".editor .keyword").innerText(), "let");
    await screenshot("shell-v10");
  });

  flow("runs v4 as it is typed, with constants and exact numbers", async () => {
    await button("Clear").click();
    await field("Language").selectOption("v4");
    await run('const boat = id => Get(Ref(Collection("Boat"), id))');
    assert.match(
      await run('Select("data", boat("2")); [9007199254740993, 1.0]'),
      /"Knot 2"[^]*\[9007199254740993, 1\.0\]/,
    );
    assert.match(await run('["🌊", Add(1, "two")]; Abort("never")'), /^error: invalid argument/);
    assert.equal(await underlined(), '"two"');
    await screenshot("shell-v4");
    await run("Ad(1)");
    assert.equal(await underlined(), "Ad");
  });

  flow("recalls earlier queries", async () => {
    await field("Query").fill("unsent");
    await page.keyboard.press("ArrowUp");
    assert.equal(await field("Query").inputValue(), "Ad(1)");
    for (let step = 0; step < 4; step++) await page.keyboard.press("ArrowUp");
    assert.equal(await field("Language").inputValue(), "v10");
    await page.keyboard.press("Control+End");
    for (let step = 0; step < 5; step++) await page.keyboard.press("ArrowDown");
    assert.equal(await field("Query").inputValue(), "unsent");
  });

  flow("runs as a role, a document or a secret", async () => {
    await field("Language").selectOption("v10");
    await field("Run as").selectOption("@role/visitor");
    assert.match(await run("Boat.all().count()"), /^3\n/);
    await field("Run as").selectOption("document");
    await field("Document to run as").fill("Boat/2");
    assert.match(await run("Query.identity()"), /Boat\("2"\)/);
    await field("Run as").selectOption("secret");
    await field("Secret to run as").fill(await fql('Key.create({ role: "server-readonly" }).secret'));
    assert.match(await run("Boat.create({})"), /Insufficient privileges/);
    await screenshot("shell-run-as");
  });

  flow("translates v4 only for a valid secret, and refuses what is malformed or too deep", async () => {
    assert.equal((await post("/console/notation", { text: "1" }, "wrong")).status, 401);
    assert.equal((await post("/console/notation", { text: 1 })).status, 400);
    const nest = async (depth) =>
      (await post("/console/notation", { text: "[".repeat(depth) + "]".repeat(depth) })).json();
    assert.equal((await nest(490)).queries.length, 1);
    assert.match((await nest(100_000)).fault.message, /deep/);
  });
}
