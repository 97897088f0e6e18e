import assert from "node:assert/strict";
import {
  alerted,
  button,
  confirm,
  dialog,
  endpoint,
  field,
  flow,
  fql,
  link,
  open,
  page,
  rootSecret,
  screenshot,
  see,
  signIn,
  tableRow,
} from "../support.mjs";

export function startFlows() {
  flow("is served under a strict policy", async () => {
    const policy = (await page.goto(`${endpoint}/console`)).headers()["content-security-policy"];
    assert.match(policy, /^default-src 'none'; script-src 'self';.*require-trusted-types-for 'script'/);
    assert.doesNotMatch(policy, /unsafe/);
    assert.equal((await fetch(`${endpoint}/console/`)).status, 200);
    assert.equal((await fetch(`${endpoint}/console/absent.js`)).status, 404);
  });

  flow("refuses a wrong secret and takes the root secret", async () => {
    await screenshot("sign-in");
    await signIn("wrong");
    await alerted("does not accept this secret");
    await signIn(rootSecret);
    await see("no child databases");
    assert.ok(!page.url().includes(rootSecret));
    assert.equal(await page.evaluate(() => localStorage.length), 0);
  });

  flow("creates a database on a chosen cluster, from the keyboard", async () => {
    for (const key of ["Tab", "Enter"]) await page.keyboard.press(key);
    await page.keyboard.type("harbour");
    await page.keyboard.press("Tab");
    await page.keyboard.type("cluster-2");
    await screenshot("new-database");
    for (const key of ["Tab", "Tab", "Enter"]) await page.keyboard.press(key);
    assert.match(await field("Secret").inputValue(), /^fn/);
    await page.keyboard.press("Escape");
    await see("no collections");
  });

  flow("creates, switches to and deletes a child database", async () => {
    const trail = page.getByRole("navigation", { name: "Database" });
    await open("Databases");
    await button("New database").click();
    await field("Name").fill("no/slash");
    await button("Create").click();
    await alerted(/name/i);
    await field("Name").fill("annex");
    await confirm("Create");
    await link("annex", trail).waitFor();
    await link("Root", trail).click();
    await see("cluster-2", tableRow("harbour"));
    await screenshot("databases");
    await link("harbour").click();
    await open("Databases");
    await button("Delete", tableRow("annex")).click();
    await field("Type its name").fill("anne");
    await button("Delete", dialog()).click();
    assert.equal(await fql("Database.all().count()"), 1);
    await field("Type its name").fill("annex");
    await confirm("Delete");
    await see("no child databases");
  });

  flow("keeps the theme and the database through a reload", async () => {
    const background = () => page.evaluate(() => getComputedStyle(document.documentElement).backgroundColor);
    const light = await background();
    await button("Switch theme").click();
    await page.reload();
    await link("harbour").waitFor();
    assert.notEqual(await background(), light);
    await button("Switch theme").click();
    assert.equal(await background(), light);
  });
}
