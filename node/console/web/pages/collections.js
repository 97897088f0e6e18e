// The collections of a database, and the documents of one of them, a page at a time.

import { ask, askToDestroy } from "../dialog.js";
import { fill, h } from "../dom.js";
import { shorten } from "../format.js";
import { highlight } from "../highlight.js";
import { literalLine } from "../literal.js";
import { go, href } from "../route.js";
import { action, button, empty, field, heading, row, table } from "../widgets.js";

/** @typedef {import("../client.js").Client} Client */

const PAGE_SIZE = 25;
const MAX_COLUMNS = 6;
const MAX_CELL_LENGTH = 120;

/** @param {import("../main.js").Context} context */
export async function collectionsPage({ route, client }) {
  /** @type {string[]} */
  const names = (await client.all("Collection.all().map(.name)")).sort();
  const top = heading(
    "Collections",
    button("New collection", () => askToCreate(client), "primary"),
  );
  const name = route.name || names[0];
  if (!name) return [top, empty("This database has no collections. Create one, or push a schema.")];
  const links = names.map((other) =>
    h("a", { href: href("collections", { name: other }), "aria-current": other === name && "true" }, other),
  );
  const list = h("nav", { class: "list", "aria-label": "Collections" }, ...links);
  return [
    top,
    h(
      "div",
      { class: "split" },
      list,
      h("div", { class: "stack" }, toolbar(client, name), await browser(client, name)),
    ),
  ];
}

/** @param {Client} client @param {string} name */
function toolbar(client, name) {
  const id = h("input", { "aria-label": "Document id", placeholder: "Open by id", required: true, pattern: "\\d+" });
  const open = (/** @type {Event} */ event) => {
    event.preventDefault();
    go(href("document", { name, id: id.value }));
  };
  const destroy = () => client.query("Collection.byName(name)!.delete()", { name }).then(() => go(href("collections")));
  return row(
    h("h2", { class: "grow" }, name),
    h("form", { onsubmit: open }, id),
    h("a", { class: "button", href: href("document", { name }) }, "New document"),
    button("Delete collection", () => askToDestroy("collection", name, destroy), "danger"),
  );
}

/** @param {Client} client @param {string} name */
async function browser(client, name) {
  const outlet = h("div");
  const position = h("span", { class: "muted grow", role: "status" });
  /** The cursor that opens each page so far. The first page needs none. @type {(string | undefined)[]} */
  const cursors = [undefined];
  let shown = 0;
  /** @param {number} step */
  const turn = (step) =>
    action(outlet, async () => {
      const cursor = cursors[shown + step];
      const page = await (cursor
        ? client.query("Set.paginate(cursor)", { cursor })
        : client.query(`Collection(name).all().paginate(${PAGE_SIZE})`, { name }));
      shown += step;
      cursors[shown + 1] = page.after;
      const hadFocus = [previous, next].some((control) => control === document.activeElement);
      previous.disabled = shown === 0;
      next.disabled = !page.after;
      // A button that is disabled drops the focus.
      if (hadFocus && (step > 0 ? next : previous).disabled) (step > 0 ? previous : next).focus();
      const first = shown * PAGE_SIZE;
      fill(position, page.data.length > 0 && `Documents ${first + 1} to ${first + page.data.length}`);
      return documents(
        name,
        page.data.map((/** @type {any} */ document) => document["@doc"]),
      );
    });
  const [previous, next] = [button("Previous", turn(-1), "quiet"), button("Next", turn(1), "quiet")];
  previous.disabled = next.disabled = true;
  await turn(0)();
  return h("div", { class: "stack" }, row(position, previous, next), outlet);
}

/** @param {string} name @param {Record<string, any>[]} page */
function documents(name, page) {
  const fields = [...new Set(page.flatMap(Object.keys))].filter((key) => !["id", "coll", "ts"].includes(key));
  const columns = fields.slice(0, MAX_COLUMNS);
  const cell = (/** @type {unknown} */ value) =>
    h("code", { class: "cell" }, highlight(shorten(literalLine(value), MAX_CELL_LENGTH), "fql"));
  const rows = page.map((document) => [
    h("a", { class: "mono", href: href("document", { name, id: document.id }) }, document.id),
    ...columns.map((key) => Object.hasOwn(document, key) && cell(document[key])),
    fields.length > MAX_COLUMNS && "…",
  ]);
  const more = fields.length > MAX_COLUMNS ? `${fields.length - MAX_COLUMNS} more` : "";
  return table(["id", ...columns, more], rows, "This collection has no documents.");
}

/** @param {Client} client */
function askToCreate(client) {
  const input = h("input", { required: true, autocomplete: "off" });
  const days = h("input", { type: "number", min: "0", value: "0", required: true });
  const work = async () => {
    const name = input.value.trim();
    await client.query("Collection.create({ name: name, history_days: days })", { name, days: { "@int": days.value } });
    go(href("collections", { name }));
  };
  ask({ title: "New collection", body: [field("Name", input), field("Days of history", days)], verb: "Create", work });
}
