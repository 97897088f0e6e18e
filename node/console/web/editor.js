// A code editor: a textarea with clear text, lying exactly over a coloured copy of it. The browser's own editing,
// undo and accessibility all work, and Tab leaves it like any other field.

import { fill, h } from "./dom.js";
import { highlight } from "./highlight.js";

export class Editor {
  /**
   * @param {object} options
   * @param {string} options.label
   * @param {import("./highlight.js").Language} [options.language]
   * @param {string} [options.text]
   * @param {string} [options.placeholder]
   * @param {(text: string) => void} [options.onChange]
   */
  constructor({ label, language = "fql", text = "", placeholder, onChange }) {
    this.language = language;
    this.onChange = onChange;
    this.copy = h("pre", { "aria-hidden": "true" });
    this.input = h("textarea", {
      "aria-label": label,
      placeholder,
      spellcheck: "false",
      autocapitalize: "off",
      autocomplete: "off",
      oninput: () => this.#changed(),
      onkeydown: (/** @type {KeyboardEvent} */ event) => this.#press(event),
    });
    this.element = h("div", { class: "editor" }, h("div", {}, this.copy, this.input));
    this.input.value = text;
    this.underline();
  }

  get text() {
    return this.input.value;
  }

  set text(text) {
    this.input.value = text;
    this.#changed();
  }

  /** Marks an error until the next edit. @param {import("./client.js").Span} [span] */
  underline(span) {
    // The last line needs a character of its own to take up room when it is empty.
    fill(this.copy, highlight(this.text, this.language, span), "\u200b");
    this.input.ariaInvalid = String(span !== undefined);
    this.copy.querySelector("mark")?.scrollIntoView({ block: "nearest" });
  }

  #changed() {
    this.underline();
    this.onChange?.(this.text);
  }

  /** @param {KeyboardEvent} event @returns {void} */
  #press(event) {
    if (event.key !== "Enter" || event.isComposing) return;
    event.preventDefault();
    if (event.ctrlKey || event.metaKey) return this.input.form?.requestSubmit();
    const line = this.text.slice(0, this.input.selectionStart).split("\n").at(-1) ?? "";
    const indent = " ".repeat(line.search(/[^ ]|$/) + (/[{[(]$/.test(line) ? 2 : 0));
    // No other way of inserting text keeps the browser's undo history.
    document.execCommand("insertText", false, `\n${indent}`);
  }
}
