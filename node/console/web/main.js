// Draws the frame, and in it the page that the address names.

import { Client } from "./client.js";
import { fill, h } from "./dom.js";
import { collectionsPage } from "./pages/collections.js";
import { databasesPage } from "./pages/databases.js";
import { functionsPage, indexesPage, providersPage, rolesPage } from "./pages/definitions.js";
import { documentPage } from "./pages/document.js";
import { fleetPage } from "./pages/fleet.js";
import { graphqlPage } from "./pages/graphql.js";
import { keysPage } from "./pages/keys.js";
import { schemaPage } from "./pages/schema.js";
import { shellPage } from "./pages/shell.js";
import { signInPage } from "./pages/sign-in.js";
import { currentRoute, href } from "./route.js";
import { signOut, storedSession } from "./session.js";
import { applyTheme, themeButton } from "./theme.js";
import { button, heading, problem } from "./widgets.js";

/**
 * @typedef {object} Context
 * @property {import("./route.js").Route} route
 * @property {Client} client For the route's database.
 * @property {AbortSignal} signal Aborted when the user leaves the page.
 */

/**
 * @typedef {object} Page
 * @property {string} title
 * @property {(context: Context) => Promise<import("./dom.js").Child[]>} draw
 * @property {string} [section] Its heading in the menu.
 * @property {string} [under] The page of the menu that it belongs to, if it is not there itself.
 * @property {"isAdmin" | "isRoot"} [needs]
 */

/** @type {Record<string, Page>} */
const PAGES = {
  databases: { title: "Databases", section: "Data", draw: databasesPage, needs: "isAdmin" },
  collections: { title: "Collections", section: "Data", draw: collectionsPage },
  document: { title: "Document", under: "collections", draw: documentPage },
  indexes: { title: "Indexes", section: "Data", draw: indexesPage },
  functions: { title: "Functions", section: "Data", draw: functionsPage },
  shell: { title: "Shell", section: "Develop", draw: shellPage },
  schema: { title: "Schema", section: "Develop", draw: schemaPage },
  graphql: { title: "GraphQL", section: "Develop", draw: graphqlPage },
  keys: { title: "Keys", section: "Security", draw: keysPage, needs: "isAdmin" },
  roles: { title: "Roles", section: "Security", draw: rolesPage, needs: "isAdmin" },
  providers: { title: "Providers", section: "Security", draw: providersPage, needs: "isAdmin" },
  fleet: { title: "Fleet", section: "Operate", draw: fleetPage, needs: "isRoot" },
};

let visit = new AbortController();

async function draw() {
  visit.abort();
  visit = new AbortController();
  const { signal } = visit;
  const session = storedSession();
  if (!session) {
    fill(document.body, signInPage());
    return document.querySelector("input")?.focus();
  }
  const route = currentRoute();
  const open = Object.entries(PAGES).filter(([, { needs }]) => !needs || session[needs]);
  const [name, page] = open.find(([name]) => name === route.page) ?? open[0];
  const main = h("main", { class: `page-${name}`, tabindex: "-1", "aria-busy": "true" });
  const frame = h("div", { class: "frame" }, menu(open, page.under ?? name, main), trail(route, session), main);
  document.title = [page.title, route.db, "Dunlin"].filter(Boolean).join(" · ");
  // A dialog of this moment may hold a new secret, so it outlives the frame.
  document.querySelector(".frame, .sign-in")?.remove();
  document.body.prepend(frame);

  const failed = (/** @type {unknown} */ error) => [heading(page.title), problem(error)];
  const content = await page.draw({ route, client: Client.of(route), signal }).catch(failed);
  if (signal.aborted) return;
  fill(main, ...content);
  main.ariaBusy = "false";
  /** @type {HTMLElement} */ (main.querySelector("[autofocus]") ?? main).focus();
}

/** @param {[string, Page][]} pages @param {string} current @param {HTMLElement} main */
function menu(pages, current, main) {
  const listed = pages.filter(([, page]) => page.section);
  const entries = listed.flatMap(([name, { title, section }], index) => [
    section !== listed[index - 1]?.[1].section && h("span", { class: "section" }, section),
    h("a", { href: href(name), "aria-current": name === current && "page" }, title),
  ]);
  return h(
    "aside",
    {},
    h("button", { class: "skip", onclick: () => main.focus() }, "Skip to the page"),
    h("div", { class: "brand" }, h("img", { src: "/console/dunlin.svg", alt: "" }), "Dunlin"),
    h("nav", { "aria-label": "Pages" }, ...entries),
  );
}

/**
 * The path to the present database, each step a link.
 * @param {import("./route.js").Route} route
 * @param {import("./session.js").Session} session
 */
function trail({ db, cluster }, { isRoot }) {
  const names = db ? db.split("/") : [];
  const top = h("a", { href: href("databases", { db: "", cluster: "" }) }, isRoot ? "Root" : "Home");
  const steps = names.map((name, index) =>
    h("a", { href: href("databases", { db: names.slice(0, index + 1).join("/"), cluster }) }, name),
  );
  const path = h("nav", { "aria-label": "Database" }, top, ...steps);
  return h("header", { class: "top" }, path, themeButton(), button("Sign out", signOut, "quiet"));
}

applyTheme();
addEventListener("hashchange", draw);
draw();
