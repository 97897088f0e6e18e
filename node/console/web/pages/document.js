// One document, as FQL to edit, beside its history.

import { Failure } from "../client.js";
import { ask } from "../dialog.js";
import { fill, h } from "../dom.js";
import { Editor } from "../editor.js";
import { time } from "../format.js";
import { literal } from "../literal.js";
import { go, href } from "../route.js";
import { action, button, empty, heading, row, submit, success } from "../widgets.js";
import { history } from "./history.js";

/** @typedef {import("../client.js").Client} Client */

// The names start with `_` so that they hide no collection from the text that the user writes.
const FIND = "Collection(_name).byId(_id)";
const READ = `{ found: ${FIND}, computed: Object.keys(Collection.byName(_name)?.computed_fields ?? {}) }`;
const CHANGED = "Someone else has changed this document. Copy your edit and reload.";

/** How v10 shows a lambda or a UUID that v4 has stored. It can write neither. */
const ONLY_IN_V4 = /"\[function <lambda>\]"|\bUUID\("/;

/** @param {import("../main.js").Context} context */
export async function documentPage({ route: { name, id }, client }) {
  const back = h("a", { class: "button", href: href("collections", { name }) }, `Back to ${name}`);
  if (!id) return [heading(`New document in ${name}`, back), creator(client, name)];
  const stored = await read(client, name, id);
  if (!stored) {
    const absent = empty("This document does not exist, or this secret may not read it.");
    return [heading(`${name} ${id}`, back), absent, history(client, name, id)];
  }
  const remove = button("Delete", () => askToDelete(client, name, id), "danger");
  return [heading(`${name} ${id}`, back, remove), reviser(client, name, id, stored)];
}

/** The fields that a write can set, and when they were last set. @param {Client} client @param {string} name @param {string} id */
async function read(client, name, id) {
  const { found, computed } = await client.query(READ, { _name: name, _id: id });
  if (!found["@doc"]) return null;
  // v4 allows fields such as `id`, which v10 shows under `data` and writes only with `replaceData`.
  const { ts, ttl, data: reserved } = found["@doc"];
  const hidden = ["id", "coll", "ts", ...computed, ...(reserved ? ["data", "ttl"] : [])];
  const fields = Object.entries(found["@doc"]).filter(([key]) => !hidden.includes(key));
  const text = literal({ "@object": { ...reserved, ...Object.fromEntries(fields) } });
  const keepTtl = ttl ? `.update({ ttl: ${literal(ttl)} })` : "";
  return { ts, text, call: reserved ? `replaceData(_fields)${keepTtl}` : "replace(_fields)" };
}

/** @param {Client} client @param {string} name */
function creator(client, name) {
  const editor = new Editor({ label: "Document", text: "{\n  \n}" });
  editor.input.autofocus = true;
  editor.input.setSelectionRange(4, 4);
  const outlet = h("div");
  const onsubmit = action(outlet, async () => {
    const id = await write(client, editor, "Collection(_name).create(_fields).id", { _name: name });
    go(href("document", { name, id }));
  });
  return h("form", { class: "stack", onsubmit }, editor.element, row(submit("Create")), outlet);
}

/** @param {Client} client @param {string} name @param {string} id @param {{ ts: any, text: string, call: string }} stored */
function reviser(client, name, id, { ts, text, call }) {
  const editor = new Editor({ label: "Document", text });
  const [outlet, past, changed] = [h("div"), h("div"), h("span", { class: "muted" })];
  const refresh = () => {
    fill(changed, `Changed ${time(ts["@time"])}`);
    fill(past, history(client, name, id));
  };
  const onsubmit = action(outlet, async () => {
    if (ONLY_IN_V4.test(editor.text))
      throw new Failure("Only FQL v4 can write a lambda or a UUID. Change it in the shell.");
    const replace = `if (${FIND}?.ts == _ts) ${FIND}!.${call}.ts else null`;
    const saved = await write(client, editor, replace, { _name: name, _id: id, _ts: ts });
    if (!saved) throw new Failure(CHANGED);
    ts = saved;
    refresh();
    return success("Saved.");
  });
  refresh();
  const form = h(
    "form",
    { class: "stack", onsubmit },
    h("h2", {}, "Fields"),
    editor.element,
    row(submit("Save"), changed),
    outlet,
  );
  return h("div", { class: "halves" }, form, past);
}

/**
 * Runs `query` with the editor's text as `_fields`, and underlines an error in that text.
 * @param {Client} client
 * @param {Editor} editor
 * @param {string} query
 * @param {Record<string, unknown>} values
 */
function write(client, editor, query, values) {
  const prefix = "let _fields = ";
  const { text } = editor;
  return client.query(`${prefix}${text}\n${query}`, values).catch((/** @type {Failure} */ failure) => {
    const { span } = failure;
    if (span && span.start <= prefix.length + text.length) {
      editor.underline({ start: span.start - prefix.length, end: span.end - prefix.length });
    }
    throw failure;
  });
}

/** @param {Client} client @param {string} name @param {string} id */
function askToDelete(client, name, id) {
  const work = async () => {
    await client.query(`${FIND}!.delete()\nnull`, { _name: name, _id: id });
    go(href("collections", { name }));
  };
  ask({
    title: `Delete ${name} ${id}?`,
    body: [h("p", {}, "References to it will read as null.")],
    verb: "Delete",
    isDangerous: true,
    work,
  });
}
