// The address says what is on show, so links, reloads and the Back button work. It never holds a secret.

/**
 * @typedef {object} Route
 * @property {string} page
 * @property {string} db The path from the secret's own database, such as `shop/eu`.
 * @property {string} cluster Whose root database the root secret opens, if not the first cluster's.
 * @property {string} name The collection on show.
 * @property {string} id The document on show.
 */

/** @returns {Route} */
export function currentRoute() {
  const [page, query] = location.hash.slice(2).split("?");
  const parameters = new URLSearchParams(query);
  const get = (/** @type {string} */ name) => parameters.get(name) ?? "";
  return { page: page || "databases", db: get("db"), cluster: get("cluster"), name: get("name"), id: get("id") };
}

/**
 * The address of `page`, in the present database unless `changes` names another.
 * @param {string} page
 * @param {Partial<Omit<Route, "page">>} [changes]
 */
export function href(page, changes = {}) {
  const { db, cluster } = currentRoute();
  const query = String(new URLSearchParams(Object.entries({ db, cluster, ...changes }).filter(([, value]) => value)));
  return `#/${page}${query && `?${query}`}`;
}

/** Goes to `address`, or draws it afresh if it is the present one. @param {string} [address] */
export function go(address = location.hash) {
  if (address === location.hash) dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = address;
}
