import assert from "node:assert/strict";
import {
  alerted,
  button,
  confirm,
  field,
  flow,
  fql,
  link,
  open,
  page,
  post,
  screenshot,
  see,
  underlined,
} from "../support.mjs";

const MARKUP = "<img src=x onerror=alert(1)><b>bold</b>";

const EVERY_TYPE = String.raw`{
  id: "100", name: "Odd", big: 9007199254740993, whole: 2.0, tiny: 1.5e-300, least: -9223372036854775807 - 1,
  wild: [0.0 / 0.0, -1.0 / 0.0], at: Time("2031-05-06T07:08:09.123456789Z"), on: Date("2031-05-06"), raw: Bytes("AQI="),
  text: 'a "b" \\ #{c}\n\u0001é😀', "two words": { "@int": "x", if: [], __proto__: 1 }, mate: Boat.byId("1"), gone: Boat.byId("999"),
  kind: Boat.definition, ttl: Time("2099-01-01T00:00:00Z")
}`;

async function edit(change) {
  await field("Document").fill(change(await field("Document").inputValue()));
  await page.keyboard.press("Control+Enter");
}

export function documentFlows() {
  flow("pages through a collection", async () => {
    await fql(`Set.sequence(1, 31).forEach(n => Boat.create({
      id: n.toString(), name: ["Skua", "Tern", "Knot"][n % 3] + " #{n}", rig: if (n % 10 == 0) "ketch" else "sloop",
      metres: 6.5 + n / 2, launched: Date("2001-03-04").add(n * 97, "days"), tags: ["wood", "racing"].take(n % 3) }))`);
    await open("Collections");
    await link("Boat").click();
    await see("Documents 1 to 25");
    await screenshot("collections");
    await button("Next").click();
    await see("Documents 26 to 30");
    assert.ok(await button("Next").isDisabled());
    await page.keyboard.press("Enter");
    await see('"Tern 1"');
  });

  flow("edits a document, and shows its history", async () => {
    await link("1").click();
    await edit((text) => text.replace('"sloop"', "yawl"));
    await alerted("Unbound variable `yawl`");
    assert.equal(await underlined(), "yawl");
    await edit((text) => text.replace("yawl", '"yawl"'));
    await see("Saved.");
    assert.equal(await fql('Boat.byId("1")!.rig'), "yawl");
    const events = field("History").getByRole("article");
    await see('rig: "yawl"', events.nth(0));
    await see('rig: "sloop"', events.nth(1));
    await screenshot("document");
  });

  flow("does not overwrite another's edit, and pages through history", async () => {
    for (let n = 0; n < 9; n++) await fql(`Boat.byId("1")!.update({ metres: ${n}.0 })`);
    await edit((text) => text.replace("yawl", "junk"));
    await alerted("Someone else has changed");
    assert.equal(await fql('Boat.byId("1")!.rig'), "yawl");
    await page.reload();
    await see("metres: 8.0", field("History"));
    await button("Older").click();
    await see('rig: "sloop"', field("History"));
    assert.equal(await field("History").getByRole("article").count(), 11);
  });

  flow("keeps every type through an edit", async () => {
    await fql(`Boat.create(${EVERY_TYPE})`);
    const fields = async () => ({ ...(await fql('Boat.byId("100")', "tagged"))["@doc"], ts: null });
    const before = await fields();
    await link("Back to Boat").click();
    await field("Document id").fill("100");
    await page.keyboard.press("Enter");
    await edit((text) => text.replace('"Odd"', '"Even"'));
    await see("Saved.");
    assert.deepEqual(await fields(), { ...before, name: "Even" });
  });

  flow("keeps what only v4 can write", async () => {
    const ref = { ref: { collection: "Sailor" }, id: "1" };
    const write = (form, data) => post("/", { [form]: ref, params: { object: { data: { object: data } } } });
    const stored = async () => (await (await post("/", { get: ref })).json()).resource.data;
    await write("create", { name: "Ann", id: "own", ts: 5, data: [1] });
    await fql('Sailor.byId("1")!.update({ ttl: Time("2099-01-01T00:00:00Z") }).ts');
    const before = await stored();
    await link("Back to Boat").click();
    await link("Sailor").click();
    await page.getByRole("heading", { name: "Sailor" }).waitFor();
    await link("1").click();
    await edit((text) => text.replace("Ann", "Bo"));
    await see("Saved.");
    assert.deepEqual(await stored(), { ...before, name: "Bo" });
    assert.equal(await fql('Sailor.byId("1")!.ttl'), "2099-01-01T00:00:00Z");

    await write("update", { rule: { query: { lambda: "n", expr: 1 } } });
    await page.reload();
    await edit((text) => text.replace("Bo", "Cy"));
    await alerted("Change it in the shell");
  });

  flow("creates a collection and a document, shows markup as text, and deletes both", async () => {
    await open("Collections");
    await button("New collection").click();
    await field("Name").fill("Note");
    await confirm("Create");
    await page.getByRole("heading", { name: "Note" }).waitFor();
    await link("New document").click();
    await screenshot("new-document");
    await edit(() => `{ "${MARKUP}": "${MARKUP}" }`);
    await see(MARKUP, field("History"));
    await link("Back to Note").click();
    await see(MARKUP, page.getByRole("columnheader"));
    assert.equal(await page.locator("main img, main b").count(), 0);
    await page.getByRole("table").getByRole("link").click();
    await button("Delete").click();
    await confirm("Delete");
    await see("no documents");
    await button("Delete collection").click();
    await field("Type its name").fill("Note");
    await confirm("Delete");
    assert.equal(await fql('Collection.byName("Note").exists()'), false);
  });
}
