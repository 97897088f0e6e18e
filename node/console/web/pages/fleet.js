// A live picture of every region group, as its coordinators see it.

import { Client } from "../client.js";
import { fill, h } from "../dom.js";
import { count, lastPart, size } from "../format.js";
import { session } from "../session.js";
import { badge, heading, problem, row } from "../widgets.js";

/**
 * @typedef {object} Process
 * @property {string} name
 * @property {"data" | "query" | "coordinator"} role
 * @property {"up" | "behind" | "down"} condition
 * @property {number | null} [condition_seconds]
 * @property {boolean} is_leader
 * @property {boolean} [is_joining]
 * @property {boolean} [is_leaving]
 * @property {number | null} [lag_ms]
 * @property {number} [shards]
 * @property {number} [incoming_shards]
 * @property {number | null} [bytes]
 */
/** @typedef {{ name: string, nodes: Process[] }} Replica */
/** @typedef {{ name: string, leader: string | null, shards: number, bytes: number, databases: number, replicas: Replica[] }} Cluster */
/** @typedef {{ revision: number, is_complete: boolean, steps: string[], waiting_for: string | null }} Progress */
/** @typedef {{ name: string, progress: Progress, clusters: Cluster[] }} Group */

const REFRESH_MS = 1000;
const MAX_SHARD_MARKS = 48;
const TONES = /** @type {const} */ ({ up: "good", behind: "warn", down: "bad" });

/** @param {import("../main.js").Context} context */
export async function fleetPage({ signal }) {
  const client = new Client(session().secret);
  const top = heading("Fleet", h("span", { class: "muted" }, "Refreshed every second"));
  if (!session().group) return [top, live(signal, async () => single(await client.json("/admin/status")))];
  /** @type {{ groups: string[][] }} */
  const { groups } = await client.json("/admin/directory");
  const status = (/** @type {string} */ group) =>
    client.json(`/admin/topology/status?${new URLSearchParams({ group })}`);
  return [top, ...groups.map(([name]) => live(signal, async () => group(await status(name))))];
}

/**
 * Draws again and again until the page is left. After a failure the last picture stays, faded.
 * @param {AbortSignal} signal
 * @param {() => Promise<HTMLElement>} draw
 */
function live(signal, draw) {
  const [trouble, picture] = [h("div"), h("div", { "aria-busy": "true" })];
  const refresh = async () => {
    if (signal.aborted) return;
    try {
      if (!document.hidden) fill(picture, await draw());
      fill(trouble);
    } catch (error) {
      const notice = problem(error);
      // An alert that is put back is read out again.
      if (trouble.textContent !== notice.textContent) fill(trouble, notice);
    }
    picture.ariaBusy = "false";
    picture.classList.toggle("stale", trouble.hasChildNodes());
    setTimeout(refresh, REFRESH_MS);
  };
  refresh();
  return h("div", { class: "stack" }, trouble, picture);
}

/** @param {Group} status */
function group({ name, progress: { revision, is_complete: isComplete, steps, waiting_for: awaited }, clusters }) {
  const all = clusters.flatMap(({ replicas }) => replicas).flatMap(({ nodes }) => nodes);
  const unwell = all.filter(({ condition }) => condition !== "up");
  const health =
    unwell.length === 0
      ? badge("all up", "good")
      : badge(`${unwell.length} of ${all.length} not up`, TONES[worst(all)]);
  const change = h(
    "div",
    { class: "notice warn" },
    `${count(steps.length, "step")} to go. ${steps[0] ?? ""}`,
    awaited && `: waiting for ${awaited}`,
  );
  const top = row(
    h("h2", {}, `Region group ${lastPart(name)}`),
    health,
    h("span", { class: "muted grow end" }, `Topology revision ${revision}`),
  );
  return h("section", { class: "stack", "aria-label": name }, top, !isComplete && change, ...clusters.map(cluster));
}

/** @param {Cluster} status */
function cluster({ name, leader, shards, bytes, databases, replicas }) {
  const isOfCoordinators = lastPart(name) === "coordinators";
  const facts = !isOfCoordinators && [count(shards, "shard"), size(bytes), count(databases, "database")].join(" · ");
  const top = row(
    h("h3", {}, lastPart(name)),
    !leader && badge("no leader", "bad"),
    h("span", { class: "muted" }, facts),
  );
  return h("div", { class: "card stack" }, top, h("div", { class: "replicas" }, ...replicas.map(replica)));
}

/** @param {Replica} status */
function replica({ name, nodes }) {
  const attributes = { class: `replica ${worst(nodes)}`, role: "group", "aria-label": name };
  return h("div", attributes, h("h4", {}, lastPart(name)), ...nodes.map(process));
}

/** @param {Process} node */
function process(node) {
  const {
    name,
    role,
    condition,
    condition_seconds: seconds,
    lag_ms: lag,
    shards,
    incoming_shards: incoming = 0,
    bytes,
  } = node;
  const facts = [
    typeof lag === "number" && `lag ${lag} ms`,
    role === "data" && shards !== undefined && count(shards, "shard"),
    incoming > 0 && `copying ${incoming} more`,
    role === "data" && typeof bytes === "number" && size(bytes),
  ];
  const marks = (/** @type {number} */ amount, /** @type {string} */ kind) =>
    Array.from({ length: Math.min(amount, MAX_SHARD_MARKS) }, () => h("i", { class: kind }));
  const title = { data: `Node ${lastPart(name)}`, query: `Query node ${lastPart(name)}`, coordinator: "Coordinator" }[
    role
  ];
  return h(
    "div",
    { class: `node ${condition}`, title: name },
    row(
      h("strong", { class: "grow" }, title),
      node.is_leader && badge("leader", "accent"),
      node.is_joining && badge("joining", "warn"),
      node.is_leaving && badge("leaving", "warn"),
      badge(condition !== "up" && seconds ? `${condition} for ${seconds} s` : condition, TONES[condition]),
    ),
    h("div", { class: "muted" }, facts.filter(Boolean).join(" · ") || (condition === "down" && "No answer")),
    role === "data" &&
      h("div", { class: "shards", "aria-hidden": "true" }, ...marks(shards ?? 0, ""), ...marks(incoming, "incoming")),
  );
}

/** @param {Process[]} nodes */
function worst(nodes) {
  return (
    /** @type {const} */ (["down", "behind"]).find((it) => nodes.some(({ condition }) => condition === it)) ?? "up"
  );
}

/** A server that runs from no topology. @param {{ name: string, ready: boolean, is_leader: boolean, version: string }} status */
function single({ name, ready, is_leader, version }) {
  const only = replica({ name, nodes: [{ name, role: "data", condition: ready ? "up" : "behind", is_leader }] });
  const advice = h(
    "p",
    { class: "muted" },
    `Dunlin ${version} on one node. `,
    h("code", {}, "dunlin cluster up"),
    " runs replicas.",
  );
  only.querySelector("h4")?.remove();
  return h("div", { class: "card stack" }, advice, h("div", { class: "replicas" }, only));
}
