// The flows are one user's visit, so each builds on those before it.

import { after, before, describe } from "node:test";
import { accessFlows } from "./flows/access.mjs";
import { documentFlows } from "./flows/documents.mjs";
import { fleetFlows } from "./flows/fleet.mjs";
import { graphqlFlows } from "./flows/graphql.mjs";
import { schemaFlows } from "./flows/schema.mjs";
import { shellFlows } from "./flows/shell.mjs";
import { startFlows } from "./flows/start.mjs";
import { start, stop } from "./support.mjs";

describe("the console", () => {
  before(start);
  after(stop);

  startFlows();
  schemaFlows();
  documentFlows();
  shellFlows();
  graphqlFlows();
  fleetFlows();
  accessFlows();
});
