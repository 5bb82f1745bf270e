// Lists, sets and deletes aliases: names that stand for a dictionary, and can be moved.

import { call, json, remove } from "./api.js";
import { confirmed } from "./confirm.js";
import { $, element } from "./dom.js";

let aliases = [];
let current = null;
let choose = null;

/** Calls `chosen` with the name of an alias that the user wants to code with, or null for none. */
export function onAliasChosen(chosen) {
  choose = chosen;
}

/** Asks the server, and shows its answer. */
export async function listAliases() {
  try {
    ({ aliases } = await json("aliases"));
    $("aliases-error").textContent = "";
  } catch (error) {
    $("aliases-error").textContent = `The aliases cannot be listed: ${error.message}`;
  }
  const focused = buttons().indexOf(document.activeElement);
  $("alias-list").hidden = !aliases.length;
  $("aliases").replaceChildren(...aliases.map(drawAlias));
  $("alias-names").replaceChildren(...aliases.map(({ name }) => element("option", name)));
  markAlias(current);
  buttons()[focused]?.focus();
  return aliases;
}

const buttons = () => [...$("aliases").querySelectorAll("button")];

export function markAlias(name) {
  current = name;
  for (const button of buttons()) button.ariaCurrent = button.value === name;
}

/** The id that a name points to now, or null if there is no such alias. */
export async function targetOf(name) {
  const { dictionary } = await json(`aliases/${name}`).catch((error) => {
    if (error.code === "not_found") return { dictionary: null };
    throw error;
  });
  const listed = aliases.find((alias) => alias.name === name)?.dictionary ?? null;
  if (dictionary !== listed) await listAliases();
  return dictionary;
}

function drawAlias({ name, dictionary }) {
  const [item, button] = [element("li"), element("button")];
  button.append(element("strong", `@${name}`), element("span", `→ ${dictionary}`, "quiet"));
  Object.assign(button, { value: name, onclick: () => choose(name) });
  const cross = element("button", "×", "danger");
  cross.title = cross.ariaLabel = `Delete @${name}`;
  cross.onclick = () => deleteAlias(name);
  item.append(button, cross);
  return item;
}

async function deleteAlias(name) {
  const consequence = `Programs that use @${name} will fail. Its dictionary stays.`;
  if (!(await confirmed("Delete", `@${name}`, consequence))) return;
  try {
    await remove(`aliases/${name}`, `@${name}`);
  } catch (error) {
    $("aliases-error").textContent = `@${name} was not deleted: ${error.message}`;
    return;
  }
  $("deleted").textContent = `@${name} is deleted.`;
  $("alias-status").textContent = "";
  await listAliases();
  if (name === current) await choose(null);
  $("list").querySelector("[aria-current=true]")?.focus(); // The focused button is gone.
}

/** Sets the form to point a name at this dictionary. */
export function offerAlias(id) {
  $("alias-status").textContent = $("alias-error").textContent = "";
  $("alias-submit").textContent = `Point it at ${id}`;
  $("alias-form").onsubmit = async (event) => {
    event.preventDefault();
    $("alias-status").textContent = $("alias-error").textContent = "";
    const name = $("alias-name").value.replace(/^@/, "");
    try {
      await setAlias(name, id);
    } catch (error) {
      $("alias-error").textContent = `@${name} was not set: ${error.message}`;
    }
  };
}

async function setAlias(name, id) {
  const before = (await listAliases()).find((alias) => alias.name === name)?.dictionary ?? id;
  const consequence = `Programs that use @${name} will get ${id} in place of ${before}.`;
  if (before !== id && !(await confirmed("Move", `@${name}`, consequence))) return;
  const headers = { "content-type": "application/json" };
  const request = { method: "PUT", headers, body: JSON.stringify({ dictionary: id }) };
  await call(`aliases/${name}`, request, `Your key may not set @${name}.`);
  $("deleted").textContent = "";
  await listAliases();
  $("alias-status").textContent = `@${name} points to ${id}. Choose it under Aliases to try it.`;
}
