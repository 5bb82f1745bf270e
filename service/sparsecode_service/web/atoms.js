// The chosen dictionary's atoms, a page at a time.

import { call } from "./api.js";
import { $, grouped } from "./dom.js";
import { sideOf, tile, wave } from "./draw.js";
import { readColumns } from "./npy.js";

const UNASKED_BYTES = 32e6; // A larger matrix is fetched only on request.

let record = null;
let column = null; // Null until the matrix is here.
let first = 0;
let picked = new Set();

const isMosaic = () => $("view").value === "mosaic";
const pageSize = () => (isMosaic() ? 256 : 32);

export const atom = (index) => column?.(index);

export function drawAtom(index) {
  const name = record.atom_names?.[index];
  return (isMosaic() ? tile : wave)(column(index), `Atom ${index}${name ? `: ${name}` : ""}`);
}

/** A canvas has a tooltip already. An SVG needs a <title> child for one. */
function withTooltip(node) {
  if (record.atom_names && node instanceof SVGElement) {
    const title = node.appendChild(document.createElementNS(node.namespaceURI, "title"));
    title.textContent = node.getAttribute("aria-label");
  }
  return node;
}

export function markAtoms(indices) {
  picked = new Set(indices);
  [...$("atoms").children].forEach((node, i) => {
    node.classList.toggle("picked", picked.has(first + i));
  });
}

/** Calls `changed` whenever atoms drawn elsewhere should be drawn again. */
export function showAtoms(chosen, changed) {
  [record, column, first, picked] = [chosen, null, 0, new Set()];
  const { signal_length: length, n_atoms: count, dtype } = record;
  $("name").textContent = record.id;
  const facts = `${grouped(count)} atoms of length ${grouped(length)}, ${dtype}`;
  $("facts").textContent = facts + (record.offset ? ", with an offset" : "");
  $("warnings").textContent = record.warnings.join("; ");
  $("atoms-error").textContent = "";
  $("view").options[0].disabled = !sideOf(length);
  $("view").value = sideOf(length) > 2 ? "mosaic" : "waves";
  $("view").onchange = () => {
    turnTo(0);
    changed();
  };
  turnTo(0);

  const real = dtype.startsWith("float");
  const bytes = length * count * (dtype === "float32" ? 4 : 8);
  $("load").textContent = `Load the atoms (${Math.round(bytes / 1e6)} MB)`;
  $("load").hidden = !real;
  $("load").onclick = () => load(chosen, changed);
  if (!real) $("atoms-error").textContent = "This page draws real dictionaries only.";
  else if (bytes <= UNASKED_BYTES) load(chosen, changed);
}

async function load(chosen, changed) {
  $("load").hidden = true;
  $("atoms-error").textContent = "";
  try {
    const buffer = await (await call(`dictionaries/${chosen.id}/matrix`)).arrayBuffer();
    if (chosen !== record) return;
    column = readColumns(buffer);
    turnTo(0);
    changed();
  } catch (error) {
    if (chosen !== record) return;
    $("atoms-error").textContent = error.message;
    $("load").hidden = false;
  }
}

function turnTo(start) {
  first = start;
  const count = column ? Math.min(pageSize(), record.n_atoms - first) : 0;
  $("atoms").className = `${$("view").value} ${record.n_atoms < 64 ? "few" : ""}`;
  const nodes = Array.from({ length: count }, (_, i) => withTooltip(drawAtom(first + i)));
  $("atoms").replaceChildren(...nodes);
  $("range").textContent = `${first}–${first + count - 1}`;
  $("previous").disabled = first === 0;
  $("next").disabled = first + count >= record.n_atoms;
  for (const id of ["previous", "range", "next"]) {
    $(id).hidden = !column || record.n_atoms <= pageSize();
  }
  markAtoms(picked);
}

for (const [id, step, other] of [["previous", -1, "next"], ["next", 1, "previous"]]) {
  $(id).onclick = () => {
    turnTo(first + step * pageSize());
    if ($(id).disabled) $(other).focus(); // A disabled button would drop the focus.
  };
}
