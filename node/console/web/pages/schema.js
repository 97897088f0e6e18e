// The schema as FSL files: edit, see the difference, then push or stage.

import { Failure } from "../client.js";
import { locate } from "../diagnostic.js";
import { ask } from "../dialog.js";
import { fill, h } from "../dom.js";
import { perDatabase } from "../drafts.js";
import { Editor } from "../editor.js";
import { go } from "../route.js";
import { action, badge, button, field, heading, row, submit, success } from "../widgets.js";

/** @typedef {import("../client.js").Client} Client */

/**
 * @typedef {object} Draft
 * @property {Map<string, string>} files
 * @property {string} open The file in the editor.
 * @property {string} version That of the schema it started from. A push is refused if there has been another since.
 * @property {boolean} isEdited
 * @property {string} news What to say when the page is next drawn.
 */

const draftOf = perDatabase(
  () => /** @type {Draft} */ ({ files: new Map(), open: "", version: "", isEdited: false, news: "" }),
);

/** @param {import("../main.js").Context} context */
export async function schemaPage({ route, client }) {
  const draft = draftOf(route);
  const staging = await stagingOf(client);
  const isStaged = staging !== null && staging.status !== "none";
  if (!draft.isEdited) await pull(client, draft, isStaged);
  const outlet = h("div", {}, draft.news && success(draft.news));
  draft.news = "";
  const onChange = (/** @type {string} */ text) => {
    if (text === draft.files.get(draft.open)) return;
    draft.files.set(draft.open, text);
    draft.isEdited = true;
  };
  const placeholder = "collection Bird {\n  name: String\n}";
  const editor = new Editor({ label: "Schema file", language: "fsl", placeholder, onChange });
  const list = h("nav", { class: "list", "aria-label": "Files" });
  /** @param {string} name */
  const open = (name) => {
    draft.open = name;
    editor.text = draft.files.get(name) ?? "";
    const entry = (/** @type {string} */ other) =>
      h(
        "button",
        { "aria-current": other === name && "true", onclick: () => (open(other), editor.input.focus()) },
        other,
      );
    fill(list, ...[...draft.files.keys()].sort().map(entry));
  };
  open(draft.open);

  const onsubmit = action(outlet, async () => {
    try {
      const { diff } = await send(client, draft, "diff", { staged: String(isStaged) });
      const lines = await send(client, draft, "diff", { staged: String(isStaged), format: "textual" });
      if (!diff && !lines.diff) return success("Nothing has changed.");
      review(client, draft, [diff, lines.diff], staging?.status);
    } catch (error) {
      for (const [name, text] of draft.files) {
        const span = error instanceof Failure && locate(error.message, name, text);
        if (!span) continue;
        open(name);
        editor.underline(span);
        break;
      }
      throw error;
    }
  });
  const discard = button("Discard edits", () => finish(draft, ""));
  const form = h("form", { class: "stack", onsubmit }, editor.element, row(submit("Review changes"), discard), outlet);
  return [
    heading(
      "Schema",
      button("New file", () => askForFile(draft, open)),
    ),
    isStaged && stagedPanel(client, draft, staging),
    h("div", { class: "split" }, list, form),
  ];
}

/** Null in a root database, which cannot stage. @param {Client} client */
function stagingOf(client) {
  return client.json("/schema/1/staged/status?format=semantic").catch((/** @type {Failure} */ failure) => {
    if (failure.code === "invalid_schema") return null;
    throw failure;
  });
}

/** @param {Client} client @param {Draft} draft @param {boolean} isStaged */
async function pull(client, draft, isStaged) {
  const { files, version } = await client.json(`/schema/1/files?staged=${isStaged}`);
  const read = async (/** @type {{ filename: string }} */ { filename }) => {
    const path = filename.split("/").map(encodeURIComponent).join("/");
    return [filename, (await client.json(`/schema/1/files/${path}?staged=${isStaged}&version=${version}`)).content];
  };
  draft.files = new Map(files.length > 0 ? await Promise.all(files.map(read)) : [["main.fsl", ""]]);
  draft.version = String(version);
  if (!draft.files.has(draft.open)) [draft.open] = draft.files.keys();
}

/** @param {Client} client @param {Draft} draft @param {string} route @param {Record<string, string>} parameters */
function send(client, { files, version }, route, parameters) {
  const body = new FormData();
  for (const [name, text] of files) body.append(name, new Blob([text]), name);
  return client.json(`/schema/1/${route}?${new URLSearchParams({ version, ...parameters })}`, { body });
}

/**
 * @param {Client} client
 * @param {Draft} draft
 * @param {string[]} diffs
 * @param {string} [status] That of the staged schema, if the database can have one.
 */
function review(client, draft, [meaning, lines], status) {
  const isStaged = status !== undefined && status !== "none";
  const stage = h("input", { type: "checkbox", checked: isStaged, disabled: isStaged });
  const deletes = /Removing collection/.test(meaning);
  const body = [
    meaning && difference(meaning),
    lines && h("details", { open: !meaning }, h("summary", {}, "Line by line"), difference(lines)),
    status && h("label", { class: "row" }, stage, "Stage it, to commit once its indexes are built"),
    deletes && h("div", { class: "notice bad" }, "A collection that is removed takes its documents with it."),
  ];
  const work = async () => {
    await send(client, draft, "update", { staged: String(stage.checked) });
    finish(draft, stage.checked ? "Staged." : "Pushed.");
  };
  ask({ title: "Push these changes?", body, verb: "Push", isDangerous: deletes, work });
}

/** @param {Client} client @param {Draft} draft @param {any} staging */
function stagedPanel(client, draft, { status, diff, pending_summary: pending, version }) {
  const outlet = h("div");
  const end = (/** @type {string} */ route, /** @type {string} */ news) =>
    action(outlet, async () => {
      await client.json(`/schema/1/staged/${route}?version=${version}`, { method: "POST" });
      draft.news = news;
      go();
    });
  const next =
    status === "ready" ? button("Commit", end("commit", "Committed."), "primary") : button("Check again", () => go());
  const state = badge(status, status === "ready" ? "good" : status === "failed" ? "bad" : "warn");
  const top = row(
    h("h2", {}, "Staged schema"),
    state,
    h("span", { class: "grow" }),
    button("Abandon", end("abandon", "Abandoned."), "danger"),
    next,
  );
  return h("section", { class: "card stack" }, top, pending && h("p", {}, pending), diff && difference(diff), outlet);
}

/** @param {string} diff */
function difference(diff) {
  const tone = (/** @type {string} */ line) =>
    /^\s*\+|^\* Adding/.test(line) ? "added" : /^\s*-|^\* Removing/.test(line) ? "removed" : "";
  const lines = diff
    .trimEnd()
    .split("\n")
    .map((line) => h("span", { class: tone(line) }, `${line}\n`));
  return h("pre", { class: "code diff", tabindex: "0" }, ...lines);
}

/** @param {Draft} draft @param {(name: string) => void} open */
function askForFile(draft, open) {
  const name = h("input", {
    required: true,
    pattern: ".+\\.fsl",
    placeholder: "roles.fsl",
    title: "A name that ends in .fsl",
  });
  ask({
    title: "New file",
    body: [field("Name", name)],
    verb: "Add",
    work: async () => {
      draft.files.set(name.value, draft.files.get(name.value) ?? "");
      open(name.value);
    },
  });
}

/** Starts again from the server's files. @param {Draft} draft @param {string} news */
function finish(draft, news) {
  Object.assign(draft, { isEdited: false, news });
  go();
}
