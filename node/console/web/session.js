// Who is signed in. The secret stays in this tab's session storage, so it ends with the tab.

/**
 * @typedef {object} Session
 * @property {string} secret
 * @property {boolean} isRoot
 * @property {boolean} isAdmin
 * @property {string | null} group The server's region group, which only the root secret learns.
 */

/** @returns {Session | null} */
export function storedSession() {
  return JSON.parse(sessionStorage.getItem("session") ?? "null");
}

/** @returns {Session} */
export function session() {
  const stored = storedSession();
  if (!stored) throw new Error("Sign in first.");
  return stored;
}

/** @param {Session} opened */
export function keepSession(opened) {
  sessionStorage.setItem("session", JSON.stringify(opened));
}

/** Forgets the secret and, by loading the page again, every query, result and draft. */
export function signOut() {
  sessionStorage.clear();
  location.replace("/console");
}

/**
 * The secret that opens the database `db`.
 * @param {string} db
 * @param {string} [role] Such as `server` or `@role/author`, in place of the secret's own.
 */
export function scopedSecret(db, role) {
  const { secret } = session();
  if (!db && !role) return secret;
  // A secret that was typed with a scope is `SECRET:role` or `SECRET:path:role`.
  const [bare, ...scope] = secret.split(":");
  const path = [...scope.slice(0, -1), db].filter(Boolean).join("/");
  return [bare, path, role ?? "admin"].filter(Boolean).join(":");
}
