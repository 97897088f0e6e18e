// Finds the place that an error message is about. The server marks one like this, in FQL and in FSL:
//
//   at main.fsl:5:10
//     |
//   5 |   base + tyde
//     |          ^^^^

const PLACE = /^at (.+):(\d+):(\d+)\n.*\|\n.*\n(?:[ |]*(\^+))?/gm;

/**
 * The first place that `message` marks in the file `name`, whose content is `text`.
 * @param {string} message
 * @param {string} name
 * @param {string} text
 * @returns {import("./client.js").Span | undefined}
 */
export function locate(message, name, text) {
  const error = message.slice(Math.max(0, message.search(/^error/m)));
  const place = [...error.matchAll(PLACE)].find(([, file]) => file === name);
  return place && spanAt(text, Number(place[2]), Number(place[3]), place[4]?.length ?? Infinity);
}

/**
 * Up to `length` characters of one line. Lines and columns count from 1.
 * @param {string} text
 * @param {number} line
 * @param {number} column
 * @param {number} length
 */
export function spanAt(text, line, column, length) {
  const lines = text.split("\n");
  const origin = lines.slice(0, line - 1).reduce((sum, earlier) => sum + earlier.length + 1, 0);
  const offset = (/** @type {number} */ index) => origin + Math.min(index, lines[line - 1]?.length ?? 0);
  return { start: offset(column - 1), end: offset(column - 1 + length) };
}
