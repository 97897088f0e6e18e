import assert from "node:assert/strict";
import { alerted, button, confirm, dialog, field, flow, open, page, screenshot, see, underlined } from "../support.mjs";

const SCHEMA = "type Pier { name: String!  depth: Long }\ntype Query { allPiers: [Pier] }";

async function run(request) {
  await field("Request").fill(request);
  await page.keyboard.press("Control+Enter");
}

export function graphqlFlows() {
  flow("imports a GraphQL schema and shows the served one", async () => {
    await open("GraphQL");
    await screenshot("graphql-empty");
    await button("Import a schema").click();
    await field("Schema").fill("type Pier { name: Strng }");
    await button("Import").click();
    await alerted("Strng");
    const buffer = Buffer.from(`\ufeff${SCHEMA}`, "utf16le");
    await field("Or open a file").setInputFiles({ name: "schema.graphql", mimeType: "text/plain", buffer });
    await see("allPiers", dialog());
    await screenshot("graphql-import");
    await confirm("Import");
    await see("createPier(data: PierInput!): Pier!", field("Served schema"));
  });

  flow("runs GraphQL with variables, and underlines an error", async () => {
    await run("{ allPiers { data { nmae } } }");
    await alerted("nmae");
    assert.equal(await underlined(), "nmae");
    await field("Variables").fill('{ "depth": 9007199254740993 }');
    await run(
      'mutation ($depth: Long) {\n  createPier(data: { name: "North", depth: $depth }) {\n    name\n    depth\n  }\n}',
    );
    await see('"depth": 9007199254740993', field("Reply"));
    await screenshot("graphql");
  });
}
