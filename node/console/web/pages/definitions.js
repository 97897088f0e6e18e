// Indexes, functions, roles and access providers, to read. The schema page and the shell change them.

import { failureOf } from "../client.js";
import { h } from "../dom.js";
import { code } from "../highlight.js";
import { literal } from "../literal.js";
import { href } from "../route.js";
import { badge, empty, heading, later, table } from "../widgets.js";

/** @typedef {import("../main.js").Context} Context */
/** @typedef {import("../client.js").Client} Client */

/** The most that a page of FQL v4 holds. */
const MAX_V4_PAGE = 100_000;

/** @param {Context} context */
export async function indexesPage({ client }) {
  const [collections, ofV4] = await Promise.all([
    client.all("Collection.all() { name, indexes, constraints }"),
    v4Indexes(client),
  ]);
  const ofV10 = collections.flatMap(({ name: source, indexes, constraints }) => [
    ...Object.entries(indexes ?? {}).map(([name, { terms = [], values = [], status }]) =>
      indexRow(name, [source], terms.map(v10Field), values.map(v10Field), status, []),
    ),
    ...(constraints ?? []).flatMap((/** @type {any} */ { unique, status }) =>
      unique ? [indexRow("Constraint", [source], unique.map(v10Field), [], status, ["unique"])] : [],
    ),
  ]);
  const titles = ["Name", "Collection", "Terms", "Values", "Status"];
  return [heading("Indexes", editLink()), table(titles, [...ofV10, ...ofV4], "This database has no indexes.")];
}

/** @param {Client} client */
async function v4Indexes(client) {
  const collection = { paginate: { indexes: null }, size: MAX_V4_PAGE };
  const response = await client.sendV4(
    JSON.stringify({ map: { lambda: "it", expr: { get: { var: "it" } } }, collection }),
  );
  const body = await response.json();
  if (!response.ok) throw failureOf(response.status, body);
  return body.resource.data.map((/** @type {any} */ { name, source, terms, values, unique, active }) => {
    const sources = [source]
      .flat()
      .flatMap((it) => it.collection ?? it.class ?? it)
      .map((it) => it["@ref"]?.id ?? it);
    const fields = (/** @type {unknown} */ list) => [list ?? []].flat().map(v4Field);
    return indexRow(
      name,
      sources,
      fields(terms),
      fields(values),
      active ? "complete" : "building",
      unique ? ["unique", "v4"] : ["v4"],
    );
  });
}

/** @param {any} term */
function v10Field(term) {
  const { field = term, mva, order } = term;
  const path = mva ? `mva(${field})` : field;
  return order === "desc" ? `desc(${path})` : path;
}

/** @param {any} term */
function v4Field({ field, binding, reverse }) {
  const path = binding ?? [field].flat().join(".");
  return reverse ? `desc(${path})` : path;
}

/**
 * @param {string} name
 * @param {string[]} sources
 * @param {string[]} terms
 * @param {string[]} values
 * @param {string} status
 * @param {string[]} marks
 */
function indexRow(name, sources, terms, values, status, marks) {
  const tone = ["complete", "active"].includes(status) ? "good" : status === "failed" ? "bad" : "warn";
  return [
    h("div", { class: "row" }, h("strong", {}, name), ...marks.map((mark) => badge(mark))),
    sources.join(", "),
    h("code", {}, terms.join(", ")),
    h("code", {}, values.join(", ")),
    badge(tone === "good" ? "ready" : status, tone),
  ];
}

/** @param {Context} context */
export function functionsPage({ client }) {
  return definitions(client, { title: "Functions", module: "Function", route: "functions" });
}

/** @param {Context} context */
export function rolesPage({ client }) {
  return definitions(client, { title: "Roles", module: "Role", route: "roles" });
}

/** @param {Context} context */
export function providersPage({ client }) {
  return definitions(client, { title: "Access providers", module: "AccessProvider", route: "access_providers" });
}

/** @typedef {{ title: string, module: string, route: string }} Kind */

/** Those that fit on a screen start open. */
const MAX_OPEN = 5;

/** @param {Client} client @param {Kind} kind */
async function definitions(client, kind) {
  const all = await client.all(`${kind.module}.all()`);
  const cards = all.map(({ "@doc": { name, role, audience } }) => {
    const summary = h("summary", {}, h("strong", {}, name), typeof role === "string" && badge(`runs as ${role}`));
    const note = audience && h("p", {}, h("span", { class: "muted" }, "Audience "), h("code", {}, audience));
    const card = h("details", { class: "card" }, summary, note);
    card.addEventListener("toggle", () => card.append(later(() => source(client, kind, name))), { once: true });
    card.open = all.length <= MAX_OPEN;
    return card;
  });
  return [
    heading(kind.title, editLink()),
    ...cards,
    all.length === 0 && empty(`This database has no ${kind.title.toLowerCase()}.`),
  ];
}

/** As FSL or, if that cannot express it, as FQL v4 reads it. @param {Client} client @param {Kind} kind @param {string} name */
async function source(client, { module, route }, name) {
  const item = await client.send(`/schema/1/items/${route}/${encodeURIComponent(name)}`);
  if (item.ok) return code((await item.json()).content.trim(), "fsl");
  const response = await client.sendV4(JSON.stringify({ get: { [route.slice(0, -1)]: name } }));
  if (!response.ok)
    return code(literal({ "@object": (await client.query(`${module}.byName(name)`, { name }))["@doc"] }));
  const reply = { index: 0, body: await response.text() };
  return code((await client.json("/console/notation", { body: JSON.stringify({ text: "", reply }) })).printed);
}

function editLink() {
  return h("a", { class: "button", href: href("schema") }, "Edit the schema");
}
