// The page at /docs: the operations of the OpenAPI document, by tag.

import { $, element } from "./dom.js";
import { offerRequest } from "./docs-request.js";
import { describeOperation, prose } from "./docs-schemas.js";

function show(api) {
  $("version").textContent = api.info.version;
  $("about").textContent = `${api.info.summary} Open an operation to read about it and to try it.`;
  const sections = new Map();
  for (const [path, methods] of Object.entries(api.paths)) {
    for (const [method, described] of Object.entries(methods)) {
      const [tag] = described.tags ?? ["other"];
      if (!sections.has(tag)) {
        sections.set(tag, $("tags").appendChild(element("section", "", "card")));
        sections.get(tag).append(element("h2", tag));
      }
      const operation = { parameters: [], ...described, path, method: method.toUpperCase() };
      sections.get(tag).append(drawOperation(api, operation));
    }
  }
}

function drawOperation(api, operation) {
  const node = $("operation").content.firstElementChild.cloneNode(true);
  const part = (selector) => node.querySelector(selector);
  node.id = `operation-${operation.operationId}`;
  part(".method").textContent = operation.method;
  part(".method").classList.add(operation.method.toLowerCase());
  part(".path").textContent = operation.path;
  part(".purpose").append(...prose(operation.description ?? operation.summary));
  part(".reference").append(...describeOperation(api, operation));
  offerRequest(part("form"), api, operation);
  return node;
}

$("key").value = sessionStorage.getItem("key") ?? "";
try {
  const answer = await fetch("openapi.json");
  if (!answer.ok) throw new Error(`the server answered ${answer.status}`);
  show(await answer.json());
} catch (error) {
  $("error").textContent = `The API cannot be shown: ${error.message}`;
}
