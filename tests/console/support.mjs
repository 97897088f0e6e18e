// One fleet and one browser tab, which the flows share, and the steps that they have in common.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { it } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { chromium } from "playwright-core";

const { DUNLIN, CHROMIUM, SCREENSHOTS, PAGES } = process.env;
const PATIENCE_MS = 30_000;

export let page, endpoint, rootSecret;
/** Script errors, breaches of the content security policy, and requests to other servers. */
const incidents = [];
const children = [];
let browser, data, hasFailed;

/** A test. Each builds on those before it, so the first to fail says what the page showed and is the last to run. */
export function flow(name, steps) {
  it(name, async (test) => {
    if (hasFailed) return test.skip("an earlier flow failed");
    try {
      await steps();
      assert.deepEqual(incidents, []);
    } catch (error) {
      hasFailed = true;
      test.diagnostic([...incidents, await page.locator("body").innerText()].join("\n").replace(/\s+/g, " "));
      throw error;
    }
  });
}

export async function start() {
  data = mkdtempSync(join(tmpdir(), "dunlin-console-"));
  const topology = join(import.meta.dirname, "topology.yaml");
  const fleet = launch([DUNLIN, "cluster", "up", topology, "--data", data, "--port", "0"]);
  browser = await chromium.launch({ executablePath: CHROMIUM });
  await until(() => fleet.exitCode !== null || existsSync(join(data, "endpoint")));
  endpoint = readFileSync(join(data, "endpoint"), "utf8").trim();
  rootSecret = process.env.DUNLIN_ROOT_SECRET ?? readFileSync(join(data, "root-secret"), "utf8").trim();

  page = await browser.newPage({ viewport: { width: 1280, height: 800 } });
  page.setDefaultTimeout(PATIENCE_MS);
  page.on("pageerror", (error) => incidents.push(error.stack));
  page.on("console", (line) => /Content Security|Trusted/.test(line.text()) && incidents.push(line.text()));
  page.on("request", (request) => request.url().startsWith(endpoint) || incidents.push(request.url()));
  if (PAGES) {
    const file = (route) => join(PAGES, new URL(route.request().url()).pathname.slice("/console".length));
    await page.route(/\/console\/.*\.(js|css|svg)$/, (route) => route.fulfill({ path: file(route) }));
  }
}

export async function stop() {
  await browser?.close();
  const running = children.filter((child) => child.exitCode === null && child.signalCode === null);
  await Promise.all(running.map((child) => (child.kill("SIGINT"), once(child, "exit"))));
  rmSync(data, { recursive: true });
}

/** Runs a command until `stop`. */
export function launch([program, ...rest]) {
  const child = spawn(program, rest, { stdio: "ignore" });
  children.push(child);
  return child;
}

export function processes() {
  return JSON.parse(readFileSync(join(data, "cluster.json"), "utf8")).processes;
}

export async function until(condition) {
  for (const deadline = Date.now() + 2 * PATIENCE_MS; !(await condition()); await sleep(50)) {
    assert.ok(Date.now() < deadline, `Gave up waiting for ${condition}`);
  }
}

export function post(path, body, secret = `${rootSecret}:harbour:admin`, headers = {}) {
  headers = { authorization: `Bearer ${secret}`, ...headers };
  return fetch(endpoint + path, { method: "POST", body: JSON.stringify(body), headers });
}

/** Asks the server directly, in the database `harbour`. */
export async function fql(query, format = "simple") {
  const body = await (await post("/query/1", { query }, undefined, { "x-format": format })).json();
  assert.equal(body.error, undefined, body.summary);
  return body.data;
}

export const button = (name, scope = page) => scope.getByRole("button", { name, exact: true });
export const link = (name, scope = page) => scope.getByRole("link", { name, exact: true });
export const field = (name) => page.getByLabel(name, { exact: true });
export const dialog = () => page.getByRole("dialog");
export const tableRow = (hasText) => page.getByRole("row").filter({ hasText });
export const see = (text, scope = page) => scope.getByText(text).first().waitFor();
export const alerted = (hasText) => page.getByRole("alert").filter({ hasText }).last().waitFor();
export const underlined = async () => (await page.locator(".editor mark").allTextContents()).join("");

/** Opens a page of the menu. */
export async function open(name) {
  await link(name, page.getByRole("navigation", { name: "Pages" })).click();
  await page.getByRole("heading", { level: 1, name: new RegExp(name, "i") }).waitFor();
}

/** Presses a dialog's button, and waits for the dialog to go. */
export async function confirm(verb) {
  const shown = await dialog().elementHandle();
  await button(verb, dialog()).click();
  await shown.waitForElementState("hidden");
}

export async function signIn(secret) {
  await field("Secret").fill(secret);
  await page.keyboard.press("Enter");
}

export async function screenshot(name) {
  if (!SCREENSHOTS) return;
  await page.locator("[aria-busy=true]").first().waitFor({ state: "detached" });
  for (const colorScheme of ["dark", "light"]) {
    await page.emulateMedia({ colorScheme });
    await page.screenshot({ path: join(SCREENSHOTS, `${name}-${colorScheme}.png`) });
  }
}
