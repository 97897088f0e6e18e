import assert from "node:assert/strict";
import {
  button,
  confirm,
  field,
  flow,
  link,
  open,
  page,
  post,
  rootSecret,
  screenshot,
  signIn,
  tableRow,
} from "../support.mjs";

const menu = () => page.getByRole("navigation", { name: "Pages" }).getByRole("link").allInnerTexts();

async function createKey(name, role) {
  await button("New key").click();
  await field("Name").fill(name);
  await field("Role").selectOption(role);
  await field("Days until it expires").fill("7");
  await confirm("Create");
  const secret = await field("Secret").inputValue();
  await screenshot("key-secret");
  await confirm("Done");
  return secret;
}

export function accessFlows() {
  flow("creates and revokes a key", async () => {
    await open("Keys");
    const secret = await createKey("kiosk", "visitor");
    const count = () => post("/query/1", { query: "Boat.all().count()" }, secret);
    assert.equal((await (await count()).json()).data, 3);
    await tableRow("kiosk").waitFor();
    await screenshot("keys");
    await button("Revoke", tableRow("kiosk")).click();
    await confirm("Revoke");
    await tableRow("kiosk").waitFor({ state: "detached" });
    assert.equal((await count()).status, 401);
  });

  flow("signs out, and offers each secret only its own pages", async () => {
    const secrets = [
      await createKey("backend", "server"),
      await createKey("owner", "admin"),
      `${rootSecret}:harbour:admin`,
    ];
    for (const [index, secret] of secrets.entries()) {
      await button("Sign out").click();
      await field("Secret").waitFor();
      assert.equal(await page.evaluate(() => sessionStorage.length), 0);
      await signIn(secret);
      await open("Collections");
      await link("Boat").waitFor();
      const pages = await menu();
      assert.deepEqual([pages.includes("Keys"), pages.includes("Fleet")], [index > 0, false]);
    }
  });
}
