// A shell for FQL v10 and v4: a transcript above an editor.

import { h } from "../dom.js";
import { perDatabase } from "../drafts.js";
import { Editor } from "../editor.js";
import { count } from "../format.js";
import { code } from "../highlight.js";
import { runV10, runV4 } from "../run.js";
import { action, badge, button, field, heading, problem, row, select, submit } from "../widgets.js";
import { runAs } from "./run-as.js";

/** @typedef {{ text: string, version: string }} Typed */

const MAX_HISTORY = 100;
const MAX_ENTRIES = 50;

/** @type {Record<string, string>} */
const EXAMPLES = { v10: "Collection.all() { name }", v4: "Paginate(Collections())" };

const stateOf = perDatabase(() => ({
  transcript: h("div", { class: "transcript", role: "log", "aria-label": "Results", tabindex: "0" }),
  draft: "",
  declarations: /** @type {string[]} */ ([]),
}));

/** @param {import("../main.js").Context} context */
export async function shellPage(context) {
  const state = stateOf(context.route);
  const { transcript } = state;
  const caller = await runAs(context);
  const version = select(
    [
      ["v10", "FQL v10"],
      ["v4", "FQL v4"],
    ],
    sessionStorage.getItem("version") ?? "v10",
  );
  const editor = new Editor({ label: "Query", text: state.draft, onChange: (text) => (state.draft = text) });
  const onVersion = () => {
    sessionStorage.setItem("version", version.value);
    editor.input.placeholder = EXAMPLES[version.value];
  };
  version.addEventListener("change", onVersion);
  onVersion();
  editor.input.autofocus = true;
  const remember = recallWithArrows(editor, version);

  const outlet = h("div");
  const onsubmit = action(outlet, async () => {
    const { text } = editor;
    if (!text.trim()) return;
    remember({ text, version: version.value });
    const run = version.value === "v4" ? runV4 : runV10;
    const who = caller.describe();
    const echo = row(code(text), who && badge(`as ${who}`, "warn"), badge(version.value));
    const entry = h("article", { class: "card entry" }, echo);
    let failure;
    for await (const outcome of run(caller.client(), text, state.declarations)) {
      entry.append(present(outcome));
      if (!entry.parentNode) transcript.append(entry);
      failure = outcome.failure;
    }
    if (transcript.childElementCount > MAX_ENTRIES) transcript.firstElementChild?.remove();
    entry.scrollIntoView({ block: "nearest" });
    // A query that failed stays, to be mended. So does anything typed meanwhile.
    if (editor.text !== text) return;
    if (failure) editor.underline(failure.span);
    else editor.text = "";
  });
  requestAnimationFrame(() => transcript.lastElementChild?.scrollIntoView({ block: "nearest" }));
  const hint = h("span", { class: "muted grow end" }, "↑ ↓ for history");
  const controls = h("div", { class: "row controls" }, field("Language", version), caller.element, hint, submit("Run"));
  return [
    heading(
      "Shell",
      button("Clear", () => transcript.replaceChildren()),
    ),
    transcript,
    h("form", { class: "stack", onsubmit }, outlet, editor.element, controls),
  ];
}

/** @param {import("../run.js").Outcome} outcome */
function present({ result, type, log, failure, cost }) {
  const facts = cost && [
    `${cost.milliseconds} ms`,
    count(cost.reads, "read op"),
    count(cost.writes, "write op"),
    count(cost.compute, "compute op"),
  ];
  return h(
    "div",
    { class: "stack outcome" },
    log && h("pre", { class: "code muted" }, log),
    failure ? problem(failure) : result !== undefined && code(result),
    facts &&
      h(
        "footer",
        { class: "row muted" },
        h("span", { class: "grow" }, facts.join(" · ")),
        type && h("code", { class: "cell" }, type),
      ),
  );
}

/**
 * Makes the arrows, at either end of the text, step through this tab's queries. Returns the function that adds one.
 * @param {Editor} editor
 * @param {HTMLSelectElement} version
 */
function recallWithArrows(editor, version) {
  /** @type {Typed[]} */
  let past = JSON.parse(sessionStorage.getItem("history") ?? "[]");
  let position = past.length;
  let unsent = { text: "", version: version.value };
  editor.input.addEventListener("keydown", (event) => {
    const { text, input } = editor;
    const isBack = event.key === "ArrowUp" && !text.slice(0, input.selectionStart).includes("\n");
    const isOn = event.key === "ArrowDown" && !text.slice(input.selectionEnd).includes("\n");
    if (event.shiftKey || !(isBack ? position > 0 : isOn && position < past.length)) return;
    event.preventDefault();
    if (position === past.length) unsent = { text, version: version.value };
    position += isBack ? -1 : 1;
    const recalled = past[position] ?? unsent;
    editor.text = recalled.text;
    version.value = recalled.version;
    version.dispatchEvent(new Event("change"));
    if (isBack) input.setSelectionRange(0, 0);
  });
  return (/** @type {Typed} */ typed) => {
    past = [...past.filter(({ text }) => text !== typed.text), typed].slice(-MAX_HISTORY);
    position = past.length;
    try {
      sessionStorage.setItem("history", JSON.stringify(past));
    } catch {
      // A history that is too large to store still lasts as long as this page.
    }
  };
}
