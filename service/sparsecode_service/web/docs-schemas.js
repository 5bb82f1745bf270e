// An operation's parameters, body and answers, as lists of fields.

import { element } from "./dom.js";

export const JSON_TYPE = "application/json";

const nameOf = (schema) => schema.$ref?.split("/").pop();
export const resolve = (api, schema) => api.components.schemas[nameOf(schema)] ?? schema;

/** Text in which `backticks` mark code. */
export const prose = (text = "") =>
  text.split("`").map((piece, i) => (i % 2 ? element("code", piece) : piece));

/** The types that a value may have, written as in TypeScript. */
function typesOf(schema) {
  if (schema.$ref) return [nameOf(schema)];
  const values = "const" in schema ? [schema.const] : schema.enum;
  if (values) return values.map((value) => JSON.stringify(value));
  const choices = schema.anyOf ?? schema.oneOf;
  if (choices) return choices.flatMap(typesOf);
  if (schema.format === "binary") return ["bytes"];
  if (schema.type !== "array") return [schema.type ?? "any"].flat();
  const items = typesOf(schema.items ?? {});
  return [items.length > 1 ? `(${items.join(" | ")})[]` : `${items[0]}[]`];
}

/** The objects with fields that a value may be, or may be a list of. */
function objectsIn(api, given) {
  const schema = resolve(api, given);
  if (schema.properties) return [schema];
  const inner = schema.anyOf ?? schema.oneOf ?? (schema.items ? [schema.items] : []);
  return inner.flatMap((each) => objectsIn(api, each));
}

/** `outer` holds the objects that are being listed, since one may contain itself. */
function listFields(api, fields, outer = []) {
  const list = element("dl");
  for (const { name, schema, description, required, note = required && "required" } of fields) {
    const [row, term, meaning, text] = ["div", "dt", "dd", "p"].map((tag) => element(tag));
    term.append(element("code", name), note ? ` ${note}` : "");
    text.append(...prose(description ?? schema.description));
    if ("default" in schema) text.append(` The default is ${JSON.stringify(schema.default)}.`);
    meaning.append(element("code", typesOf(schema).join(" | ")), text);
    row.append(term, meaning);
    for (const fieldList of listObjects(api, schema, outer)) {
      row.appendChild(element("dd", "", "nested")).append(fieldList);
    }
    list.append(row);
  }
  return list;
}

function listObjects(api, schema, outer = []) {
  const objects = objectsIn(api, schema).filter((object) => !outer.includes(object));
  return objects.map((object) => {
    const fields = Object.entries(object.properties).map(([name, field]) => ({
      name,
      schema: field,
      required: object.required?.includes(name),
    }));
    return listFields(api, fields, [...outer, object]);
  });
}

function folded(title, open, ...content) {
  const node = Object.assign(element("details"), { open });
  node.appendChild(element("summary")).append(...prose(title));
  node.append(...content);
  return node;
}

/** A body's formats, and the fields of its JSON form. */
function describeContent(api, content = {}) {
  const types = Object.keys(content);
  if (!types.length) return [element("p", "It has no body.", "quiet")];
  const { schema = {} } = content[types.find((type) => type.endsWith("json")) ?? types[0]];
  const formats = element("p", "", "quiet");
  formats.append(element("code", typesOf(schema).join(" | ")), `, as ${types.join(", ")}`);
  return [formats, ...listObjects(api, schema)];
}

export function describeOperation(api, { parameters, requestBody, responses }) {
  const nodes = parameters.length || requestBody ? [element("h3", "Request")] : [];
  for (const place of new Set(parameters.map((parameter) => parameter.in))) {
    const fields = parameters.filter((parameter) => parameter.in === place);
    nodes.push(folded(`In the ${place}`, fields.length < 4, listFields(api, fields)));
  }
  if (requestBody) {
    nodes.push(folded("In the body", false, ...describeContent(api, requestBody.content)));
  }
  nodes.push(element("h3", "Answers"));
  Object.entries(responses).forEach(([status, { description, content }], i) => {
    nodes.push(folded(`\`${status}\` ${description}`, i === 0, ...describeContent(api, content)));
  });
  return nodes;
}
