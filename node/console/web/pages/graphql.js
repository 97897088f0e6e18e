// GraphQL: run a request, import a schema, and read the one that is served.

import { Failure, failureOf } from "../client.js";
import { spanAt } from "../diagnostic.js";
import { ask } from "../dialog.js";
import { h } from "../dom.js";
import { perDatabase } from "../drafts.js";
import { Editor } from "../editor.js";
import { code } from "../highlight.js";
import { INTROSPECTION, printSchema } from "../introspection.js";
import { go } from "../route.js";
import { action, button, empty, field, heading, later, problem, select, submit } from "../widgets.js";
import { runAs } from "./run-as.js";

/** @typedef {import("../client.js").Client} Client */

const draftOf = perDatabase(() => ({ query: "", variables: "", schema: "" }));

/** @param {import("../main.js").Context} context */
export async function graphqlPage(context) {
  const { route, client } = context;
  const draft = draftOf(route);
  const caller = await runAs(context);
  const placeholder = "{ allBirds { data { name } } }";
  const query = new Editor({
    label: "Request",
    language: "graphql",
    text: draft.query,
    placeholder,
    onChange: (text) => (draft.query = text),
  });
  const variables = new Editor({
    label: "Variables",
    text: draft.variables,
    placeholder: "{}",
    onChange: (text) => (draft.variables = text),
  });
  variables.element.classList.add("short");
  const outlet = h("div", { class: "stack", role: "region", "aria-label": "Reply" });
  const form = h(
    "form",
    { class: "stack", onsubmit: action(outlet, () => run(caller.client(), query, variables.text.trim() || "{}")) },
    h("h2", {}, "Request"),
    query.element,
    h("h2", {}, "Variables"),
    variables.element,
    h("div", { class: "row controls" }, caller.element, h("span", { class: "grow" }), submit("Run")),
    outlet,
  );
  const served = h(
    "section",
    { class: "stack", "aria-label": "Served schema" },
    h("h2", {}, "Served schema"),
    later(() => servedSchema(client)),
  );
  return [
    heading(
      "GraphQL",
      button("Import a schema", () => askToImport(client, draft), "primary"),
    ),
    h("div", { class: "halves" }, form, served),
  ];
}

/** @param {Client} client @param {Editor} query @param {string} variables */
async function run(client, query, variables) {
  try {
    JSON.parse(variables);
  } catch {
    throw new Failure("The variables are not JSON.");
  }
  // The variables and the reply stay text, as JavaScript would round a Long.
  const response = await client.send("/graphql", {
    body: `{"query":${JSON.stringify(query.text)},"variables":${variables}}`,
  });
  const text = await response.text();
  const body = JSON.parse(text);
  if (!response.ok) throw failureOf(response.status, body);
  const [error] = body.errors ?? [];
  const place = error?.locations?.[0];
  const span = place && spanAt(query.text, place.line, place.column, 1);
  if (span) span.end += query.text.slice(span.end).search(/\W|$/);
  query.underline(span);
  return h(
    "div",
    { class: "stack" },
    error && problem(error.message),
    h("div", { class: "card" }, code(indented(text))),
  );
}

/** `json` with a line for each element and field. @param {string} json */
function indented(json) {
  let depth = 0;
  const line = () => `\n${"  ".repeat(depth)}`;
  return json.replace(/"(?:[^"\\]|\\.)*"|\[\]|\{\}|[[\]{},:]/g, (token) => {
    if (token.length > 1) return token;
    if (token === ":") return ": ";
    depth += Number("[{".includes(token)) - Number("]}".includes(token));
    return "]}".includes(token) ? line() + token : token + line();
  });
}

/** @param {Client} client */
async function servedSchema(client) {
  const { data, errors } = await client.json("/graphql", { body: JSON.stringify({ query: INTROSPECTION }) });
  if (!data) return empty(errors[0].message);
  return h("div", { class: "card served", tabindex: "0" }, code(printSchema(data.__schema.types), "graphql"));
}

/** @param {Client} client @param {{ schema: string }} draft */
function askToImport(client, draft) {
  const placeholder = "type Bird { name: String! }\ntype Query { allBirds: [Bird] }";
  const editor = new Editor({
    label: "Schema",
    language: "graphql",
    text: draft.schema,
    placeholder,
    onChange: (text) => (draft.schema = text),
  });
  const file = h("input", { type: "file", accept: ".graphql,.gql,.txt" });
  file.addEventListener("change", async () => {
    if (file.files?.[0]) editor.text = decode(new Uint8Array(await file.files[0].arrayBuffer()));
  });
  const mode = select([
    ["merge", "Merge: keep what earlier imports declared"],
    ["replace", "Replace: drop that from the API, and keep its data"],
    ["override", "Override: delete that, with its documents"],
  ]);
  const sure = h("input", { type: "checkbox" });
  const consent = h(
    "label",
    { class: "row notice bad", hidden: true },
    sure,
    "Delete the documents of every type imported so far",
  );
  mode.addEventListener("change", () => (consent.hidden = !(sure.required = mode.value === "override")));
  const work = async () => {
    const response = await client.send(`/import?mode=${mode.value}`, { body: editor.text });
    // The text of a success repeats the secret, so it is not shown.
    if (!response.ok) throw new Failure(await response.text());
    go();
  };
  ask({
    title: "Import a GraphQL schema",
    body: [editor.element, field("Or open a file", file), field("Mode", mode), consent],
    verb: "Import",
    work,
  });
}

/** A file in UTF-8, or in UTF-16 with a byte-order mark. @param {Uint8Array} bytes */
function decode(bytes) {
  return new TextDecoder({ 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8").decode(bytes);
}
