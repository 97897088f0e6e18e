// Gives each test a fresh child database, reached through the official drivers or through plain HTTP.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { Client, fql } from "fauna";
import faunadb from "faunadb";

/** @typedef {import("node:test").TestContext} TestContext */
/** @typedef {Record<string, string>} HeaderValues */
/** @typedef {{ status: number, headers: Headers, text: string, json: any }} Reply `json` is undefined for other bodies. */

const TIMEOUT_MS = 60_000;

export const endpoint = new URL(process.env.FAUNA_ENDPOINT ?? "http://127.0.0.1:8443");
export const rootSecret = process.env.FAUNA_SECRET ?? "secret";
if (!/^(127\.\d+\.\d+\.\d+|localhost)$/.test(endpoint.hostname)) {
  throw new Error(`these tests write data and run on loopback only, not on ${endpoint.hostname}`);
}

/**
 * Clients for one secret. They close when test `t` ends.
 * @param {TestContext} t
 * @param {string} secret
 */
export function connect(t, secret) {
  const v10 = new Client({ endpoint, secret, query_timeout_ms: TIMEOUT_MS });
  const v4 = new faunadb.Client({ endpoint: endpoint.origin, secret, checkNewVersion: false, timeout: TIMEOUT_MS / 1000 });
  t.after(async () => {
    v10.close();
    await v4.close({ force: true });
  });

  /**
   * One HTTP/1.1 request.
   * @param {string} path
   * @param {{ method?: string, headers?: HeaderValues, body?: BodyInit }} options
   * @returns {Promise<Reply>}
   */
  async function http(path, { method = "POST", headers = {}, body } = {}) {
    const response = await fetch(new URL(path, endpoint), {
      method,
      body,
      duplex: "half",
      headers: { authorization: `Bearer ${secret}`, ...headers },
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    const text = await response.text();
    const isJson = text !== "" && response.headers.get("content-type")?.includes("json");
    return { status: response.status, headers: response.headers, text, json: isJson ? JSON.parse(text) : undefined };
  }

  /**
   * The whole reply to FQL text.
   * @type {(query: string, headers?: HeaderValues) => Promise<Reply>}
   */
  const request = (query, headers = {}) => http("/query/1", { headers, body: JSON.stringify({ query }) });

  /**
   * The value of FQL text, or an exception.
   * @param {string} query
   * @param {HeaderValues} [headers]
   * @returns {Promise<any>}
   */
  async function value(query, headers) {
    const { status, text, json } = await request(query, headers);
    if (status !== 200) throw new Error(`${status} ${text}\nfor: ${query}`);
    return json.data;
  }

  /**
   * Replaces the schema with files, by name.
   * @param {Record<string, string | Uint8Array>} files
   * @param {string} search
   * @returns {Promise<Reply>}
   */
  function pushSchema(files, search = "force=true") {
    const body = new FormData();
    for (const [name, contents] of Object.entries(files)) body.set(name, new Blob([contents]), name);
    return http(`/schema/1/update?${search}`, { body });
  }

  /**
   * Imports a GraphQL schema.
   * @type {(sdl: string, mode?: string) => Promise<Reply>}
   */
  const importGraphql = (sdl, mode = "merge") => http(`/import?mode=${mode}`, { body: sdl });

  /**
   * The body of the reply to a GraphQL request.
   * @param {string} query
   * @param {object} [variables]
   * @returns {Promise<any>}
   */
  async function graphql(query, variables) {
    const headers = { "content-type": "application/json" };
    return (await http("/graphql", { headers, body: JSON.stringify({ query, variables }) })).json;
  }

  return { secret, v10, v4, http, request, value, pushSchema, importGraphql, graphql };
}

/**
 * A new child of the root database, as its admin.
 * @param {TestContext} t
 * @param {object} options further fields for `Database.create`
 */
export async function freshDatabase(t, options = {}) {
  const name = `t_${randomUUID().replaceAll("-", "")}`;
  await connect(t, rootSecret).v10.query(fql`Database.create(${{ name, ...options }})`);
  return { name, ...connect(t, `${rootSecret}:${name}:admin`) };
}

/**
 * A new database with the schema `fsl`.
 * @param {TestContext} t
 * @param {string} fsl
 */
export async function databaseWith(t, fsl) {
  const db = await freshDatabase(t);
  const pushed = await db.pushSchema({ "main.fsl": fsl });
  assert.equal(pushed.status, 200, pushed.text);
  return { ...db, as: (/** @type {string} */ role) => connect(t, `${rootSecret}:${db.name}:${role}`) };
}

/**
 * A reply's status and error code.
 * @type {(reply: Reply) => [number, string | undefined]}
 */
export const outcome = ({ status, json }) => [status, json?.error?.code];
