// Runs a shell's text in either version of FQL.

import { Failure, failureOf } from "./client.js";
import { locate } from "./diagnostic.js";

/** @typedef {import("./client.js").Client} Client */
/** @typedef {{ compute: number, reads: number, writes: number, milliseconds: number }} Cost */

/**
 * What one transaction gave.
 * @typedef {object} Outcome
 * @property {string} [result]
 * @property {string} [type]
 * @property {string} [log]
 * @property {Failure} [failure]
 * @property {Cost} [cost]
 */

/** @param {Client} client @param {string} text @returns {AsyncGenerator<Outcome>} */
export async function* runV10(client, text) {
  const headers = { "x-format": "decorated" };
  const response = await client.send("/query/1", { body: JSON.stringify({ query: text }), headers });
  const body = await response.json();
  const { compute_ops: compute, read_ops: reads, write_ops: writes, query_time_ms: milliseconds } = body.stats ?? {};
  const cost = body.stats && { compute, reads, writes, milliseconds };
  if (response.ok) return yield { result: body.data, type: body.static_type, log: body.summary, cost };
  const failure = failureOf(response.status, body);
  failure.span = locate(failure.message, "*query*", text);
  yield { failure, cost };
}

/**
 * Each query of the text is a transaction of its own, and the first to fail is the last to run.
 * @param {Client} client
 * @param {string} text
 * @param {string[]} declarations Earlier texts with constants. This one joins them if it has any.
 * @returns {AsyncGenerator<Outcome>}
 */
export async function* runV4(client, text, declarations) {
  const earlier = [...declarations];
  /** @param {{ index: number, body: string }} [reply] */
  const consult = (reply) => client.json("/console/notation", { body: JSON.stringify({ earlier, text, reply }) });
  const failure = (/** @type {any} */ { message, span }) => new Failure(message, { span: span ?? undefined });
  const { queries, fault } = await consult();
  if (fault) return yield { failure: failure(fault) };
  if (/\b(const|let|var)\s/.test(text) && !declarations.includes(text, -1)) declarations.push(text);
  if (queries.length === 0) yield { log: "Declared." };
  for (const [index, query] of queries.entries()) {
    const response = await client.sendV4(query);
    const body = await response.text();
    const cost = costOf(response.headers);
    // The query has run, so its reply is shown as it came if it cannot be printed, as after a Logout.
    const { printed, fault } = await consult({ index, body }).catch(() => ({}));
    if (!response.ok) return yield { failure: fault ? failure(fault) : new Failure(body), cost };
    yield { result: printed ?? body, cost };
  }
}

/** @param {Headers} headers @returns {Cost | undefined} */
function costOf(headers) {
  const names = ["x-compute-ops", "x-byte-read-ops", "x-byte-write-ops", "x-query-time"];
  const [compute, reads, writes, milliseconds] = names.map((name) => Number(headers.get(name)));
  return headers.has(names[0]) ? { compute, reads, writes, milliseconds } : undefined;
}
