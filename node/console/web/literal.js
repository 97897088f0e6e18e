// Writes a value of the tagged format as FQL that evaluates to it, so that an edit keeps every type and digit.

const IDENTIFIER = /^[A-Za-z_]\w*$/;
const LINE_WIDTH = 72;

/** @type {Record<string, (content: any) => string>} */
const TAGS = {
  "@int": String,
  "@long": String,
  "@double": double,
  "@time": (text) => `Time(${quote(text)})`,
  "@date": (text) => `Date(${quote(text)})`,
  "@uuid": (text) => `UUID(${quote(text)})`,
  "@bytes": (text) => `Bytes(${quote(text)})`,
  "@mod": (name) => (IDENTIFIER.test(name) ? name : `Collection(${quote(name)})`),
  "@ref": reference,
  "@doc": reference,
};

/**
 * `value` on as many lines as it needs.
 * @param {any} value
 * @param {string} [indent]
 * @returns {string}
 */
export function literal(value, indent = "") {
  if (typeof value === "string") return quote(value);
  if (value === null || typeof value !== "object") return String(value);
  const inner = `${indent}  `;
  if (Array.isArray(value))
    return enclose(
      "[]",
      value.map((element) => literal(element, inner)),
      indent,
    );
  const [tag] = Object.keys(value);
  if (Object.hasOwn(TAGS, tag)) return TAGS[tag](value[tag]);
  const fields = Object.entries(value["@object"] ?? value);
  const parts = fields.map(([key, field]) => `${IDENTIFIER.test(key) ? key : quote(key)}: ${literal(field, inner)}`);
  return enclose("{}", parts, indent);
}

/** `value` on one line. A string's own line ends are escapes, so it is not changed. @param {any} value */
export function literalLine(value) {
  return literal(value)
    .replace(/(?<=\[)\n *|\n *(?=\])/g, "")
    .replace(/\n */g, " ");
}

/** @param {string} brackets @param {string[]} parts @param {string} indent */
function enclose([open, close], parts, indent) {
  if (parts.length === 0) return open + close;
  const line = parts.join(", ");
  const fits = indent && indent.length + line.length <= LINE_WIDTH && !line.includes("\n");
  if (fits) return open === "{" ? `{ ${line} }` : `[${line}]`;
  return `${open}\n${indent}  ${parts.join(`,\n${indent}  `)}\n${indent}${close}`;
}

/** In FQL, `#{` would start an interpolation. @param {string} text */
function quote(text) {
  return JSON.stringify(text).replaceAll("#{", "\\#{");
}

/** @param {string} text */
function double(text) {
  const special = { NaN: "(0.0 / 0.0)", Infinity: "(1.0 / 0.0)", "-Infinity": "(-1.0 / 0.0)" }[text];
  return special ?? (/[.e]/i.test(text) ? text : `${text}.0`);
}

/** @param {{ id?: string, name: string, coll: unknown }} document */
function reference({ id, name, coll }) {
  return `${literal(coll)}.${id === undefined ? `byName(${quote(name)})` : `byId(${quote(id)})`}`;
}
