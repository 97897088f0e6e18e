// A document's history: the events of FQL v4, newest first.

import { failureOf } from "../client.js";
import { h } from "../dom.js";
import { time } from "../format.js";
import { code } from "../highlight.js";
import { badge, button, empty, later, row } from "../widgets.js";

/** @typedef {import("../client.js").Client} Client */
/** @typedef {{ ts: number, action: "create" | "update" | "delete", data?: unknown }} DocumentEvent */

const PAGE_SIZE = 10;
const TONES = /** @type {const} */ ({ create: "good", update: "accent", delete: "bad" });

/** @param {Client} client @param {string} name @param {string} id */
export function history(client, name, id) {
  const events = { events: { ref: { collection: name }, id } };
  const title = h("h2", {}, "History");
  return h(
    "section",
    { class: "stack", "aria-label": "History" },
    title,
    later(() => page(client, events, null)),
  );
}

/**
 * @param {Client} client
 * @param {unknown} events
 * @param {unknown} before
 * @returns {Promise<HTMLElement>}
 */
async function page(client, events, before) {
  const response = await client.sendV4(JSON.stringify({ paginate: events, before, size: PAGE_SIZE }));
  const body = JSON.parse(await response.text(), keepDigits);
  if (!response.ok) throw failureOf(response.status, body);
  /** @type {{ data: DocumentEvent[], before?: unknown }} */
  const { data, before: cursor } = body.resource;
  if (data.length === 0) return empty("No history is kept, or this secret may not read it.");
  const older = button("Older", () => older.replaceWith(later(() => page(client, events, { object: cursor }))));
  return h(
    "div",
    { class: "stack" },
    ...(await Promise.all(data.reverse().map((event) => entry(client, event)))),
    Boolean(cursor) && older,
  );
}

/** @param {Client} client @param {DocumentEvent} event */
async function entry(client, { ts, action, data }) {
  const when = time(new Date(Number(JSON.stringify(ts)) / 1000).toISOString());
  const reply = { index: 0, body: JSON.stringify({ resource: data }) };
  const shown = data && (await client.json("/console/notation", { body: JSON.stringify({ text: "", reply }) }));
  const top = row(badge(action, TONES[action]), h("span", { class: "muted" }, when));
  return h("article", { class: "card stack event" }, top, shown && code(shown.printed));
}

/**
 * Keeps each number as it was written, in browsers that can, as JavaScript would round a long and drop the `.0` of a double.
 * @param {string} _key
 * @param {unknown} value
 * @param {{ source?: string }} [context]
 */
function keepDigits(_key, value, context) {
  return typeof value === "number" && context?.source ? /** @type {any} */ (JSON).rawJSON(context.source) : value;
}
