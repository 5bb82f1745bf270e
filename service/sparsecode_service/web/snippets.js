// The request that the page just made, for a shell and for Python.

import { hasKey, serverUrl } from "./api.js";
import { $ } from "./dom.js";
import { curlLine } from "./shell.js";

const MOST_INLINE = 16; // More values than this go in a file.

/** `id` may be `@` and an alias. */
export function showSnippets(id, { input, file, values, options, reading = {} }) {
  const base = serverUrl();
  const isTable = input.kind === "table";
  const isShort = input.kind === "signal" && values.length <= MOST_INLINE;
  const inline = isShort && `[[${values.join(", ")}]]`;
  $("curl").textContent = curlLine({
    url: `${base}/encode/${id}?${new URLSearchParams({ ...options, ...reading })}`,
    body: inline ? `{"signals": ${inline}}` : { name: isTable ? input.name : "signals.npy" },
    hasKey: hasKey(),
  });

  const { layout, ...loading } = reading;
  const [imports, signals] = isTable
    ? [["import sparsecode"], loadCall(input.name, loading)]
    : [inline ? [] : ["import numpy as np"], inline || 'np.load("signals.npy")'];
  $("python").textContent = [
    ...(hasKey() ? ["import os"] : []),
    ...imports,
    "from sparsecode_service.client import Client",
    `client = Client("${base}"${hasKey() ? ', os.environ["KEY"]' : ""})`,
    `signals = ${signals}`,
    `codes = client.encode("${id}", signals,`,
    `                      ${keywords({ ...options, ...(layout && { layout }) }).join(", ")})`,
  ].join("\n");
  URL.revokeObjectURL($("save").href);
  Object.assign($("save"), { href: URL.createObjectURL(file), hidden: isShort || isTable });
}

const loadCall = (name, options) =>
  `sparsecode.load_array(${[literal(name), ...keywords(options)].join(", ")})`;
const literal = (value) =>
  typeof value === "boolean" ? (value ? "True" : "False") : JSON.stringify(value);
const keywords = (options) =>
  Object.entries(options).map(([name, value]) => `${name}=${literal(value)}`);

for (const button of document.querySelectorAll("[data-copy]")) {
  button.onclick = async () => {
    const block = $(button.dataset.copy);
    try {
      await navigator.clipboard.writeText(block.textContent);
      button.textContent = "Copied";
      setTimeout(() => (button.textContent = "Copy"), 1500);
    } catch {
      getSelection().selectAllChildren(block); // Plain HTTP to another host has no clipboard.
    }
  };
}
