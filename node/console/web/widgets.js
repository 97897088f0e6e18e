// The parts that pages are made of.

import { fill, h } from "./dom.js";

/** @typedef {import("./dom.js").Child} Child */

/** A page's title, with its actions beside it. @param {string} title @param {...Child} actions */
export function heading(title, ...actions) {
  return h("header", { class: "heading" }, h("h1", {}, title), row(...actions));
}

/** @param {...Child} children */
export function row(...children) {
  return h("div", { class: "row" }, ...children);
}

/** @param {string} label @param {() => unknown} onclick @param {"primary" | "danger" | "quiet" | "quiet danger"} [kind] */
export function button(label, onclick, kind) {
  return h("button", { type: "button", class: kind, onclick }, label);
}

/** The button that sends an editor's form. @param {string} label */
export function submit(label) {
  const keys = h("kbd", { "aria-hidden": "true" }, navigator.userAgent.includes("Mac") ? "⌘ ↵" : "Ctrl ↵");
  return h("button", { class: "primary", "aria-keyshortcuts": "Control+Enter Meta+Enter" }, label, keys);
}

/** @param {string} label @param {HTMLElement} control */
export function field(label, control) {
  control.ariaLabel = label;
  return h("label", { class: "field" }, h("span", {}, label), control);
}

/** @param {[value: string, label: string][]} options @param {string} [chosen] */
export function select(options, chosen) {
  return h("select", {}, ...options.map(([value, label]) => h("option", { value, selected: value === chosen }, label)));
}

/** @param {string} text @param {"good" | "bad" | "warn" | "accent"} [tone] */
export function badge(text, tone) {
  return h("span", { class: `badge ${tone ?? ""}` }, text);
}

/** What stands in for a list with nothing in it. @param {...Child} children */
export function empty(...children) {
  return h("p", { class: "empty" }, ...children);
}

/** @param {string[]} titles @param {Child[][]} rows @param {string} whenEmpty */
export function table(titles, rows, whenEmpty) {
  if (rows.length === 0) return empty(whenEmpty);
  const head = h("tr", {}, ...titles.map((title) => h("th", { scope: "col" }, title)));
  const body = rows.map((cells) => h("tr", {}, ...cells.map((cell) => h("td", {}, cell))));
  return h("div", { class: "card table" }, h("table", {}, h("thead", {}, head), h("tbody", {}, ...body)));
}

/** @param {unknown} error */
export function problem(error) {
  const message = error instanceof Error ? error.message : String(error);
  return h("div", { class: `notice bad ${message.includes("\n") ? "aligned" : ""}`, role: "alert" }, message);
}

/** @param {string} message */
export function success(message) {
  return h("div", { class: "notice good", role: "status" }, message);
}

/**
 * An event listener that runs `work`, and shows in `outlet` what it returns or throws. It ignores events while it is
 * at work, so that a double click writes once.
 * @param {HTMLElement} outlet
 * @param {() => Promise<Child | void>} work
 */
export function action(outlet, work) {
  return async (/** @type {Event | undefined} */ event = undefined) => {
    event?.preventDefault();
    if (outlet.ariaBusy === "true") return;
    outlet.ariaBusy = "true";
    fill(outlet, (await work().catch(problem)) ?? null);
    outlet.ariaBusy = "false";
  };
}

/** A place that fills with the result of `work`. @param {() => Promise<Child>} work */
export function later(work) {
  const outlet = h("div", { class: "stack" });
  action(outlet, work)();
  return outlet;
}
