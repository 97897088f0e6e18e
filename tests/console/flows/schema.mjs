import assert from "node:assert/strict";
import {
  alerted,
  button,
  confirm,
  dialog,
  field,
  flow,
  fql,
  link,
  open,
  page,
  post,
  screenshot,
  see,
  tableRow,
  underlined,
} from "../support.mjs";

const SCHEMA = `collection Boat {
  history_days 1
  compute long = (boat => (boat.metres ?? 0) > 10)
  index byRig {
    terms [.rig]
    values [desc(.metres)]
  }
  unique [.name]
}

@role(server)
function longest(rig) {
  Boat.byRig(rig).first()?.name
}

role visitor {
  privileges Boat {
    read { predicate (boat => boat.rig == "ketch") }
  }
}

access provider port {
  issuer "https://port.example/"
  jwks_uri "https://port.example/keys"
  role visitor
}
`;

async function review(text) {
  await field("Schema file").fill(text);
  await page.keyboard.press("Control+Enter");
}

export function schemaFlows() {
  flow("pushes a schema in the root database, which cannot stage", async () => {
    await link("Root").click();
    await open("Schema");
    await review("collection Log {}");
    await see("Adding collection `Log`", dialog());
    assert.equal(await page.getByRole("checkbox").count(), 0);
    await confirm("Push");
    await see("Pushed.");
    await open("Databases");
    await link("harbour").click();
  });

  flow("underlines a fault in a schema, shows the diff and pushes it", async () => {
    await open("Schema");
    await review(SCHEMA.replace("byRig(rig)", "byRig(rigg)"));
    await alerted("Unbound variable `rigg`");
    assert.equal(await underlined(), "rigg");
    await screenshot("schema");
    await review(SCHEMA);
    await see("Adding collection `Boat`", dialog());
    await screenshot("schema-diff");
    await confirm("Push");
    await see("Pushed.");
    assert.deepEqual(await fql("Collection.all().map(.name).toArray()"), ["Boat"]);
  });

  flow("stages a new file and commits it", async () => {
    await button("New file").click();
    await field("Name").fill("crew/people.fsl");
    await confirm("Add");
    await review("collection Sailor {}");
    await page.getByRole("checkbox").check();
    await confirm("Push");
    await see("Staged schema");
    await screenshot("schema-staged");
    await button("Commit").click();
    await see("Committed.");
    assert.equal(await fql("Sailor.all().count()"), 0);
  });

  flow("warns of a lost collection, and refuses to overwrite another's change", async () => {
    await review("");
    await see("takes its documents with it");
    await fql('Collection.create({ name: "Berth" })');
    await button("Push").click();
    await alerted(/version|changed/i);
    await confirm("Cancel");
    await button("Discard edits").click();
    await see("collection Sailor");
  });

  flow("shows indexes, functions, roles and providers of both versions", async () => {
    const index = {
      name: "boats_by_name",
      source: { collection: "Boat" },
      terms: [{ object: { field: ["data", "name"] } }],
    };
    const body = { query: { lambda: "n", expr: { add: [{ var: "n" }, 1] } } };
    await post("/", [{ create_index: { object: index } }, { create_function: { object: { name: "next", body } } }]);
    await open("Indexes");
    await see("desc(.metres)", tableRow("byRig"));
    await see("data.name", tableRow("boats_by_name"));
    await screenshot("indexes");
    await open("Functions");
    await see("Boat.byRig(rig).first()");
    await see('Add(Var("n"), 1)');
    await screenshot("functions");
    await open("Roles");
    await see("privileges Boat");
    await screenshot("roles");
    await open("Providers");
    await see(await fql('AccessProvider.byName("port")!.audience'));
    await screenshot("providers");
  });
}
