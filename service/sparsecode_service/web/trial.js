// Takes a picture, a table or a signal, and has the server code it whenever something changes.

import { call } from "./api.js";
import { atom } from "./atoms.js";
import {
  chosenNoise,
  chosenOptions,
  chosenReading,
  fitControls,
  limitCount,
  onControls,
  resetControls,
} from "./controls.js";
import { $, grouped, onFile } from "./dom.js";
import { offerDownloads } from "./downloads.js";
import { sideOf } from "./draw.js";
import { readRows, writeRows } from "./npy.js";
import { cutPatches, openPicture, toGrey, withNoise } from "./pictures.js";
import { hideResult, showResult } from "./results.js";
import { drawSample } from "./sample.js";
import { makeUpSignal, parseSignal } from "./signals.js";
import { showSnippets } from "./snippets.js";

let record = null;
let alias = null; // Its `name`, and `follow`, which starts a new trial if the alias has moved.
let input = null; // Its `kind` is "picture", "table" or "signal".
let shown = null; // The trial on the page: what was sent, and what came back.
let busy = false;
let stale = false;

export function startTrial(chosen, chosenAlias) {
  const before = record;
  [record, alias] = [chosen, chosenAlias];
  const { signal_length: length, dtype } = record;
  const side = sideOf(length);
  $("trial").hidden = !dtype.startsWith("float");
  $("trial-name").textContent = alias
    ? `with @${alias.name}, which ${alias.hasMoved ? "has moved" : "points"} to ${record.id}`
    : `with ${record.id}`;
  $("signal-label").textContent = `Or paste a signal of ${grouped(length)} numbers`;
  $("table-hint").textContent = `of signals with ${grouped(length)} numbers each`;
  $("picture-file").disabled = $("sample-picture").disabled = !side;
  $("picture-hint").textContent = side
    ? `coded in grey, in ${side} × ${side} patches`
    : "needs atoms that are squares";
  $("sample").disabled = true;
  if (alias?.hasMoved && input && length === before.signal_length && !$("trial").hidden) {
    limitCount(record);
    fail("");
    return use({ ...input }); // A copy, so that an answer from the old dictionary is dropped.
  }
  resetControls(record);
  stopTrial();
  // Atoms with names, and very short or long ones, are seldom meant for patches.
  if (!$("trial").hidden && side >= 4 && side <= 32 && !record.atom_names) usePicture(drawSample());
}

export function stopTrial() {
  $("signal").value = "";
  use(null);
}

/** Makes up a signal if there is no input yet, or else draws the result's atoms again. */
export function atomsChanged() {
  $("sample").disabled = !atom(0);
  if (atom(0) && !input && !$("signal").value) makeUp();
  else if (shown) showResult(shown);
}

function use(next, message = "") {
  input = next;
  $("table-options").hidden = input?.kind !== "table";
  if (!input) return fail(message);
  if (input.kind !== "signal") $("signal").value = "";
  fitControls(input.kind === "picture");
  refresh();
}

function fail(message) {
  shown = null;
  $("trial-error").textContent = message;
  hideResult();
}

function usePicture(image) {
  use({ kind: "picture", ...toGrey(image, sideOf(record.signal_length)) });
}

function readSignal() {
  const text = $("signal").value;
  try {
    use(text.trim() ? { kind: "signal", values: parseSignal(text, record.signal_length) } : null);
  } catch (error) {
    use(null, error.message);
  }
}

function makeUp() {
  $("signal").value = makeUpSignal(record, atom);
  readSignal();
}

/** One request at a time: what changes meanwhile is sent next. */
async function refresh() {
  stale = true;
  if (busy) return;
  busy = $("result").ariaBusy = true;
  while (stale && input) {
    stale = false;
    const given = input;
    try {
      // An alias is looked up once, and all requests of the trial then name its dictionary.
      await alias?.follow();
      if (given !== input) continue;
      const trial = await encode({ record, input, options: chosenOptions(), ...prepare() });
      if (given !== input) continue;
      shown = trial;
      $("trial-error").textContent = "";
      showResult(trial);
      showSnippets(alias ? `@${alias.name}` : record.id, trial);
      offerDownloads(trial);
    } catch (error) {
      if (stale || given !== input) continue;
      fail((given.kind === "table" ? `${given.name} was not coded: ` : "") + error.message);
    }
  }
  busy = $("result").ariaBusy = false;
}

/** The `file` to send. A table goes as it is, for the server to read. */
function prepare() {
  const length = record.signal_length;
  if (input.kind === "table") return { file: input.file, reading: chosenReading() };
  const { values } = input;
  if (input.kind === "signal") return { file: writeRows(values, length), values };
  const noisy = chosenNoise() ? withNoise(input.pixels, chosenNoise()) : null;
  const patches = cutPatches(noisy ?? input.pixels, input.width, sideOf(length), Boolean(noisy));
  return { file: writeRows(patches.values, length), noisy, ...patches };
}

async function encode(trial) {
  const { id, digest } = trial.record;
  const query = new URLSearchParams({ ...trial.options, ...trial.reading, digest });
  const path = `encode/${id}?${query}`;
  const answer = await call(path, { method: "POST", body: trial.file });
  const skipped = decodeURIComponent(answer.headers.get("sparsecode-skipped") ?? "");
  const body = await answer.text();
  const rebuilt = trial.values && (await decode(id, body));
  return { ...trial, path, skipped, codes: JSON.parse(body), rebuilt };
}

async function decode(id, body) {
  const headers = { "content-type": "application/json", accept: "application/x-npy" };
  const answer = await call(`decode/${id}`, { method: "POST", headers, body });
  return readRows(await answer.arrayBuffer());
}

/** Hands on what `open` makes of a file, unless another dictionary was chosen meanwhile. */
function onInput(zone, open, take) {
  onFile(zone, async (file) => {
    const chosen = record;
    try {
      const content = await open(file);
      if (chosen === record) take(content, file.name);
    } catch (error) {
      if (chosen === record) use(null, error.message);
    }
  });
}

// A browser cannot send a file again once it has changed on disk, so the page keeps a copy.
const copyOf = (file) =>
  file.arrayBuffer().catch(() => {
    throw new Error(`${file.name} cannot be read. It may be a folder, or too large for a browser.`);
  });

onControls(refresh);
onInput($("picture-drop"), openPicture, usePicture);
onInput($("table-drop"), copyOf, (bytes, name) => {
  for (const field of $("table-options").elements) field.value = "";
  use({ kind: "table", name, file: new Blob([bytes], { type: "application/octet-stream" }) });
});
$("signal").oninput = readSignal;
$("sample").onclick = makeUp;
$("sample-picture").onclick = () => usePicture(drawSample());
