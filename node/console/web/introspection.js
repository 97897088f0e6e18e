// Reads a served GraphQL schema, and writes it in the schema language.

/** @typedef {{ kind: string, name: string, ofType: Reference }} Reference */
/** @typedef {{ name: string, type: Reference, args?: Field[], defaultValue?: string | null }} Field */
/** @typedef {{ kind: string, name: string, fields?: Field[], inputFields?: Field[], enumValues?: { name: string }[] }} Type */

/** A list may be 8 deep, and each level and the element may be non-null. */
const MAX_WRAPPERS = 17;
const BUILT_IN = /^(__.*|String|Int|Float|Boolean|ID)$/;

/** @type {Record<string, string>} */
const KEYWORDS = { OBJECT: "type", INPUT_OBJECT: "input", ENUM: "enum", SCALAR: "scalar" };

export const INTROSPECTION = `
  { __schema { types { kind name fields { name args { ...Value } type { ...Type } } inputFields { ...Value } enumValues { name } } } }
  fragment Value on __InputValue { name defaultValue type { ...Type } }
  fragment Type on __Type { kind name ${"ofType { kind name ".repeat(MAX_WRAPPERS)}${"}".repeat(MAX_WRAPPERS)} }`;

/** The root types come first. @param {Type[]} types */
export function printSchema(types) {
  const rank = (/** @type {Type} */ { name }) => -["Mutation", "Query"].indexOf(name);
  const own = types.filter(({ name }) => !BUILT_IN.test(name));
  return own
    .sort((a, b) => rank(a) - rank(b) || a.name.localeCompare(b.name))
    .map(printType)
    .join("\n\n");
}

/** @param {Type} type */
function printType({ kind, name, fields, inputFields, enumValues }) {
  const members = (fields ?? inputFields)?.map(printField) ?? enumValues?.map((value) => value.name);
  return `${KEYWORDS[kind]} ${name}${members ? ` {\n  ${members.join("\n  ")}\n}` : ""}`;
}

/** @param {Field} field @returns {string} */
function printField({ name, args, type, defaultValue }) {
  const parameters = args?.length ? `(${args.map(printField).join(", ")})` : "";
  return `${name}${parameters}: ${printReference(type)}${defaultValue ? ` = ${defaultValue}` : ""}`;
}

/** @param {Reference} reference @returns {string} */
function printReference({ kind, name, ofType }) {
  if (kind === "NON_NULL") return `${printReference(ofType)}!`;
  return kind === "LIST" ? `[${printReference(ofType)}]` : name;
}
