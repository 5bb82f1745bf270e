// Lists dictionaries, and chooses one by its id or by an alias.

import { listAliases, markAlias, offerAlias, onAliasChosen, targetOf } from "./aliases.js";
import { json } from "./api.js";
import { showAtoms } from "./atoms.js";
import { offerDeleting } from "./deleting.js";
import { $, element, grouped } from "./dom.js";
import { watch } from "./live.js";
import { onRegistered } from "./register.js";
import { atomsChanged, startTrial, stopTrial } from "./trial.js";

const FIRST = "dct-8x8"; // `serve --example` registers it for the sample picture.

const records = new Map();
let chosen = null; // Its `id`, and the name of the `alias` that it was chosen by, if any.

async function list(after = "") {
  try {
    const page = await json(`dictionaries?${new URLSearchParams({ after })}`);
    page.dictionaries.forEach(add);
    $("more").hidden = page.next === null;
    $("more").onclick = () => list(page.next);
    $("none").hidden = records.size > 0;
    const damaged = page.damaged.map(({ id }) => id).join(", ");
    $("list-error").textContent = damaged && `Damaged in the store: ${damaged}`;
    if (!chosen && records.size) choose(records.has(FIRST) ? FIRST : buttons()[0].value);
  } catch (error) {
    $("list-error").textContent = error.message;
  }
}

function add(record) {
  const { id, signal_length: length, n_atoms: count, dtype } = record;
  const button = Object.assign(element("button"), { value: id, onclick: () => choose(id) });
  const facts = `${grouped(length)} × ${grouped(count)}, ${dtype}`;
  button.append(element("strong", id), element("span", facts, "quiet"));
  button.ariaCurrent = id === chosen?.id && !chosen.alias;
  const later = buttons().find(({ value }) => value >= id);
  if (later?.value === id) later.replaceWith(button);
  else $("dictionaries").insertBefore(element("li"), later?.parentNode ?? null).append(button);
  records.set(id, record);
  $("none").hidden = true;
}

const buttons = () => [...$("dictionaries").querySelectorAll("button")];

// The list leaves out names and offsets.
const isPartial = (record) =>
  (record.has_atom_names && !record.atom_names) || (record.has_offset && !record.offset);

async function choose(id, alias = null) {
  const choice = (chosen = { id, alias });
  for (const button of buttons()) button.ariaCurrent = button.value === id;
  markAlias(alias);
  let record = records.get(id);
  if (alias || isPartial(record)) {
    $("main").hidden = true;
    stopTrial();
    try {
      record = await describe(alias ? await requireTarget(alias) : id);
    } catch (error) {
      $("list-error").textContent = error.message;
      return;
    }
    if (choice !== chosen) return;
  }
  show(record);
}

function show(record, hasMoved = false) {
  const { alias } = Object.assign(chosen, { id: record.id });
  $("main").hidden = false;
  showAtoms(record, atomsChanged);
  startTrial(record, alias && { name: alias, hasMoved, follow });
  offerDeleting(record.id, forget);
  offerAlias(record.id);
}

/** If the chosen alias has been moved, shows its new dictionary. */
async function follow() {
  const choice = chosen;
  const id = await requireTarget(choice.alias);
  if (id === choice.id) return;
  const record = await describe(id);
  if (choice === chosen) show(record, true);
}

async function requireTarget(alias) {
  const id = await targetOf(alias);
  if (id === null) throw new Error(`The alias @${alias} has been deleted.`);
  return id;
}

async function describe(id) {
  const record = await json(`dictionaries/${id}`);
  if (!records.has(id)) add(record);
  records.set(id, record);
  return record;
}

function forget(id) {
  records.delete(id);
  buttons().find(({ value }) => value === id)?.parentNode.remove();
  $("deleted").textContent = `${id} is deleted.`;
  $("none").hidden = records.size > 0;
  if (id !== chosen?.id) return;
  chosen = null;
  markAlias(null);
  $("main").hidden = true;
  stopTrial();
  const [next] = buttons();
  (next ?? $("matrix-file")).focus(); // The button that had the focus is gone.
  if (next) choose(next.value);
}

onRegistered((record) => {
  $("deleted").textContent = "";
  add(record);
  return choose(record.id);
});

onAliasChosen((name) => {
  $("list-error").textContent = "";
  return choose(name ? null : (chosen.id ?? buttons()[0].value), name);
});

// A file that misses its zone would replace the page.
for (const name of ["dragover", "drop"]) {
  addEventListener(name, (event) => {
    if (event.dataTransfer.types.includes("Files")) event.preventDefault();
  });
}

watch();
await list();
if (records.size) listAliases();
json("info").then(
  ({ version, device, instruction_set: set }) => {
    $("info").textContent = `${version} · ${device} · ${set}`;
  },
  () => {}, // The list has said what is wrong.
);
