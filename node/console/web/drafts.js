// What the user has typed or been shown, for each database, until the tab is reloaded or signs out.

/**
 * @template State
 * @param {() => State} create
 * @returns {(route: import("./route.js").Route) => State}
 */
export function perDatabase(create) {
  /** @type {Map<string, State>} */
  const states = new Map();
  return ({ cluster, db }) => {
    const key = `${cluster}/${db}`;
    const state = states.get(key) ?? create();
    states.set(key, state);
    return state;
  };
}
