// The form that sends one operation's request, and shows the answer and a curl line.

import { bearer, serverUrl } from "./api.js";
import { $, counted, element } from "./dom.js";
import { JSON_TYPE, resolve } from "./docs-schemas.js";
import { curlLine } from "./shell.js";

const MOST_SHOWN = 20000; // Bytes of an answer. All of it can be saved.
const BYTES = "application/octet-stream";
const EXTENSIONS = { "text/plain": "txt", [BYTES]: "bin" };

const exampleOf = ({ example, examples = {} }) => example ?? Object.values(examples)[0]?.value;
const oneLine = (value) =>
  JSON.stringify(value, null, 1).replace(/,\n */g, ", ").replace(/\n */g, "");

export function offerRequest(form, api, operation) {
  const part = (selector) => form.querySelector(selector);
  const inputs = operation.parameters.map((parameter) => {
    const input = inputFor(resolve(api, parameter.schema), parameter);
    const label = element("label", parameter.name);
    part(parameter.required ? ".required" : ".optional .fields").appendChild(label).append(input);
    return [parameter, input];
  });
  const optional = part(".optional .fields").children.length;
  part(".optional").hidden = !optional;
  part(".optional summary").textContent = counted(optional, "optional parameter");

  const { [JSON_TYPE]: json, ...otherBodies } = operation.requestBody?.content ?? {};
  const [text, chooser, remove] = ["textarea", ".upload input", ".upload button"].map(part);
  part(".json").hidden = !json;
  part(".upload").hidden = !Object.keys(otherBodies).length;
  if (json) text.value = oneLine(exampleOf(json) ?? {});

  // `Accept` cannot ask for plain bytes.
  const formats = Object.keys(operation.responses[200]?.content ?? {}).filter((t) => t !== BYTES);
  part(".accept").hidden = formats.length < 2;
  part(".accept select").append(...formats.map((type) => element("option", type)));

  function read() {
    const request = { method: operation.method, headers: {}, ...chooseBody(json && text, chooser) };
    if (part(".accept select").selectedIndex > 0) {
      request.headers.Accept = part(".accept select").value;
    }
    return withParameters(request, operation.path, inputs);
  }

  const key = () => (operation.security ? $("key").value.trim() : "");
  function update() {
    text.disabled = chooser.files.length > 0;
    remove.hidden = !text.disabled;
    part(".curl").textContent = curlLine({ ...read(), hasKey: Boolean(key()) });
  }
  form.oninput = update;
  $("key").addEventListener("input", update);
  remove.onclick = () => {
    chooser.value = "";
    chooser.focus();
    update();
  };
  update();

  form.onsubmit = async (event) => {
    event.preventDefault();
    const { url, method, headers, body } = read();
    if (form.ariaBusy || (method === "DELETE" && !confirm(`Delete ${url} for everyone?`))) return;
    form.ariaBusy = true;
    part(".status").textContent = "Sending…";
    part(".error").textContent = "";
    part(".answer").hidden = part(".save").hidden = true;
    try {
      const answer = await fetch(url, { method, headers: { ...headers, ...bearer(key()) }, body });
      await showAnswer(part, answer);
    } catch (error) {
      part(".status").textContent = "";
      part(".error").textContent = `There was no answer: ${error.message}`;
    }
    form.ariaBusy = null;
  };
}

function inputFor(schema, parameter) {
  const choices = schema.type === "boolean" ? [true, false] : schema.enum;
  const input = element(choices ? "select" : "input");
  if (choices) input.append(...["", ...choices].map((choice) => element("option", choice)));
  // A browser would resolve "." or ".." in the path, and call another route.
  else if (parameter.in === "path") input.pattern = String.raw`(?!\.\.?$).*`;
  return Object.assign(input, {
    name: parameter.name,
    required: Boolean(parameter.required),
    spellcheck: false,
    value: exampleOf(parameter) ?? (parameter.required && choices ? choices[0] : ""),
  });
}

function chooseBody(text, { files: [file] }) {
  if (file) return { body: file, headers: { "Content-Type": BYTES } };
  return text ? { body: text.value, headers: { "Content-Type": JSON_TYPE } } : {};
}

function withParameters(request, path, inputs) {
  const query = new URLSearchParams();
  for (const [{ name, in: place }, { value }] of inputs) {
    if (!value) continue;
    if (place === "query") query.set(name, value);
    else if (place === "header") request.headers[name] = value;
    else path = path.replace(`{${name}}`, encodeURIComponent(value).replaceAll("%40", "@"));
  }
  return { ...request, url: serverUrl() + path + (String(query) && `?${query}`) };
}

async function showAnswer(part, answer) {
  const body = await answer.blob();
  const [type] = body.type.split(";");
  const facts = [`${answer.status} ${answer.statusText}`.trim(), type, counted(body.size, "byte")];
  const isText = /^text\/|json$/.test(type);
  const isWhole = body.size <= MOST_SHOWN;
  if (isText) {
    // JSON is not parsed, since that would round long whole numbers. Each key starts a line.
    const text = await body.slice(0, MOST_SHOWN).text();
    const lines = type.endsWith("json") ? text.replace(/,(?="\w+":)/g, ",\n ") : text;
    part(".answer").textContent = lines + (isWhole ? "" : "…");
  }
  part(".answer").hidden = !isText || !body.size;
  part(".status").textContent = facts.filter(Boolean).join(" · ");
  part(".status").classList.toggle("warning", !answer.ok);

  const name = `answer.${EXTENSIONS[type] ?? type.match(/\w*$/)[0]}`;
  URL.revokeObjectURL(part(".save").href);
  Object.assign(part(".save"), {
    href: URL.createObjectURL(body),
    download: name,
    textContent: `Save ${name}`,
    hidden: !body.size || (isText && isWhole),
  });
}
