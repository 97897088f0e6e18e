// Modal dialogs. The browser keeps the focus inside one, closes it on Escape, and puts the focus back.

import { h } from "./dom.js";
import { action, button, field, row } from "./widgets.js";

/** @typedef {import("./dom.js").Child} Child */

/**
 * Asks before doing `work`, and stays open with the error if that fails.
 * @param {object} options
 * @param {string} options.title
 * @param {Child[]} options.body
 * @param {string} options.verb
 * @param {boolean} [options.isDangerous]
 * @param {() => Promise<unknown>} options.work
 */
export function ask({ title, body, verb, isDangerous, work }) {
  const outlet = h("div");
  const cancel = button("Cancel", () => dialog.close());
  const proceed = h("button", { class: isDangerous ? "danger solid" : "primary" }, verb);
  const onsubmit = action(outlet, () => work().then(() => dialog.close()));
  const oninput = () => outlet.replaceChildren();
  const dialog = show(title, h("form", { class: "stack", onsubmit, oninput }, ...body, outlet, row(cancel, proceed)));
}

/**
 * Asks before deleting something that holds data, and has its name typed.
 * @param {string} kind
 * @param {string} name
 * @param {() => Promise<unknown>} work
 */
export function askToDestroy(kind, name, work) {
  const typed = h("input", { required: true, autocomplete: "off" });
  typed.addEventListener("input", () => typed.setCustomValidity(typed.value === name ? "" : `Type ${name}`));
  const body = [h("p", {}, "Everything in it is deleted too. This cannot be undone."), field("Type its name", typed)];
  ask({ title: `Delete the ${kind} ${name}?`, body, verb: "Delete", isDangerous: true, work });
}

/** Shows a new secret, which the server will never show again. @param {string} title @param {string} secret */
export function showSecret(title, secret) {
  const input = h("input", { class: "mono", readonly: true, value: secret });
  input.addEventListener("focus", () => input.select());
  const copy = button("Copy", async () => {
    await navigator.clipboard.writeText(secret);
    copy.textContent = "Copied";
  });
  const buttons = row(
    isSecureContext && copy,
    button("Done", () => dialog.close(), "primary"),
  );
  const advice = h("p", {}, "Copy this secret now. It is shown only once.");
  const dialog = show(title, h("div", { class: "stack" }, advice, field("Secret", input), buttons));
}

/** @param {string} title @param {HTMLElement} content */
function show(title, content) {
  const dialog = h("dialog", { "aria-label": title }, h("h2", {}, title), content);
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}
