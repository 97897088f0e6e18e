// Colours for FQL of both versions, FSL, GraphQL and JSON, which are alike enough to share a scanner.

import { h } from "./dom.js";

/** @typedef {"fql" | "fsl" | "graphql"} Language */

/** A longer text is shown plain, as colouring it would make typing slow. */
const MAX_COLOURED_LENGTH = 60_000;

const FQL_WORDS = "let|if|else|at|isa|const|function|return";
const FSL_WORDS =
  "collection|role|access|provider|index|unique|check|compute|terms|values|migrations|membership|privileges|predicate";
const SLASH_COMMENTS = String.raw`//.*|/\*[^]*?(?:\*/|$)`;

const SCANNERS = {
  fql: scanner(SLASH_COMMENTS, FQL_WORDS),
  fsl: scanner(SLASH_COMMENTS, `${FQL_WORDS}|${FSL_WORDS}`),
  graphql: scanner("#.*", "query|mutation|fragment|on|type|input|enum|scalar|directive"),
};

/** @param {string} comment @param {string} keywords */
function scanner(comment, keywords) {
  const kinds = {
    comment,
    string: String.raw`"(?:[^"\\]|\\[^])*"?|'(?:[^'\\]|\\[^])*'?`,
    keyword: String.raw`(?<![.\w])(?:${keywords})\b(?!:)|@\w+|=>`,
    number: String.raw`\b(?:\d[\d_]*(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null)\b`,
    name: String.raw`\b[A-Z]\w*`,
  };
  const groups = Object.entries(kinds).map(([kind, pattern]) => `(?<${kind}>${pattern})`);
  return new RegExp(groups.join("|"), "g");
}

/**
 * `text` in colour, with `mark` underlined.
 * @param {string} text
 * @param {Language} language
 * @param {import("./client.js").Span} [mark]
 */
export function highlight(text, language, mark) {
  const fragment = document.createDocumentFragment();
  // An error at the end of the text, or between characters, still needs something to underline.
  const start = mark ? Math.min(mark.start, text.trimEnd().length - 1) : 0;
  const end = mark ? Math.max(mark.end, start + 1) : 0;
  let done = 0;
  /** @param {number} until @param {string} [kind] */
  const emit = (until, kind) => {
    while (done < until) {
      const next = Math.min(until, ...[start, end].filter((edge) => edge > done));
      const piece = kind ? h("span", { class: kind }, text.slice(done, next)) : text.slice(done, next);
      fragment.append(done >= start && done < end ? h("mark", {}, piece) : piece);
      done = next;
    }
  };
  for (const token of text.length > MAX_COLOURED_LENGTH ? [] : text.matchAll(SCANNERS[language])) {
    emit(token.index);
    emit(token.index + token[0].length, Object.entries(token.groups ?? {}).find(([, found]) => found)?.[0]);
  }
  emit(text.length);
  return fragment;
}

/**
 * A block of code to read.
 * @param {string} text
 * @param {Language} [language]
 * @param {import("./client.js").Span} [mark]
 */
export function code(text, language = "fql", mark = undefined) {
  return h("pre", { class: "code" }, highlight(text, language, mark));
}
