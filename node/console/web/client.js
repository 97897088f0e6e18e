// Requests to the server that served the page.

import { locate } from "./diagnostic.js";
import { scopedSecret } from "./session.js";

/** @typedef {{ start: number, end: number }} Span Characters of a text. */

/** An error from the server. */
export class Failure extends Error {
  /** @param {string} message @param {{ status?: number, code?: string, span?: Span }} [details] */
  constructor(message, { status, code, span } = {}) {
    super(message);
    this.status = status;
    this.code = code;
    this.span = span;
  }
}

/** Sends requests with one secret. */
export class Client {
  /** @param {string} secret @param {string} [cluster] */
  constructor(secret, cluster) {
    this.secret = secret;
    this.cluster = cluster;
  }

  /** For a database, as the signed-in secret or as `role`. @param {{ db: string, cluster: string }} place @param {string} [role] */
  static of({ db, cluster }, role) {
    return new Client(scopedSecret(db, role), cluster);
  }

  /**
   * @param {string} path
   * @param {{ method?: string, body?: BodyInit, headers?: Record<string, string> }} [options]
   */
  async send(path, { body, method = body === undefined ? "GET" : "POST", headers } = {}) {
    // A header holds bytes, and the name of a database or role in a scope may be any text.
    const secret = String.fromCharCode(...new TextEncoder().encode(this.secret));
    const all = new Headers({ authorization: `Bearer ${secret}`, ...headers });
    if (this.cluster) all.set("x-dunlin-cluster", this.cluster);
    // Behind a load balancer, this is what lets a page see a write that another node took.
    all.set("x-linearized", "true");
    try {
      return await fetch(path, { method, body, headers: all, credentials: "omit", cache: "no-store" });
    } catch {
      throw new Failure("The server did not answer. If this was a change, check whether it took effect.");
    }
  }

  /**
   * The body of a successful reply.
   * @param {string} path
   * @param {Parameters<Client["send"]>[1]} [options]
   * @returns {Promise<any>}
   */
  async json(path, options) {
    const response = await this.send(path, options);
    const body = await response.json().catch(() => ({}));
    if (!response.ok) throw failureOf(response.status, body);
    return body;
  }

  /**
   * The tagged result of FQL v10. Names and other strings go in `values`, and never into `query`.
   * @param {string} query
   * @param {Record<string, unknown>} [values]
   * @returns {Promise<any>}
   */
  async query(query, values = {}) {
    const headers = { "x-format": "tagged", "x-typecheck": "false" };
    const body = JSON.stringify({ query, arguments: values });
    const reply = await this.json("/query/1", { body, headers }).catch((/** @type {Failure} */ failure) => {
      failure.span = locate(failure.message, "*query*", query);
      // The rest of the message quotes a query that the user did not write.
      failure.message = failure.message.split("\nat *query*")[0].replace(/^error: /, "");
      throw failure;
    });
    return reply.data;
  }

  /** Every element of a set, such as the definitions of one kind. @param {string} set */
  async all(set) {
    let page = await this.query(`(${set}).paginate(1000)`);
    /** @type {any[]} */
    const elements = page.data;
    while (page.after) {
      page = await this.query("Set.paginate(cursor)", { cursor: page.after });
      elements.push(...page.data);
    }
    return elements;
  }

  /** Sends the JSON of an FQL v4 query. @param {string} body */
  sendV4(body) {
    return this.send("/linearized", { body, headers: { "x-faunadb-api-version": "4" } });
  }
}

/** The error in a reply of any route. @param {number} status @param {any} body */
export function failureOf(status, body) {
  const {
    code,
    message,
    description,
    abort,
    constraint_failures: failures = [],
  } = body.error ?? body.errors?.[0] ?? {};
  if (status === 401 && !message?.includes("region group")) {
    return new Failure("The server does not accept this secret, or the database or role does not exist.", { status });
  }
  const lines = [body.summary || message || description || `The server answered with status ${status}.`];
  if (!body.summary) lines.push(...failures.map((/** @type {Error} */ failure) => failure.message));
  if (abort !== undefined) lines.push(`abort: ${typeof abort === "string" ? abort : JSON.stringify(abort)}`);
  return new Failure(lines.join("\n"), { status, code });
}
