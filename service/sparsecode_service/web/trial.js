// Codes a signal or a picture on the server, and shows what came back.

import { call, json } from "./api.js";
import { atom, drawAtom, markAtoms } from "./atoms.js";
import { $, element, grouped, onFile, rounded } from "./dom.js";
import { grey, peak, sideOf, wave } from "./draw.js";
import { cutPicture, parseSignal } from "./inputs.js";
import { writeRows } from "./npy.js";
import { showSnippets } from "./snippets.js";

const MOST_ATOMS = 128;
const MOST_USED = 12;
const STOPS = {
  residual: "The fit is exact.",
  sparsity: "It stopped at the sparsity.",
  exhausted: "No other atom can lower the residual.",
};

let record = null;
let input = null;
let busy = false;
let stale = false;

export function startTrial(chosen) {
  record = chosen;
  const { signal_length: length, n_atoms: count } = record;
  const side = sideOf(length);
  $("trial").hidden = !record.dtype.startsWith("float");
  $("signal-label").textContent = `Paste a signal of ${grouped(length)} numbers`;
  $("signal").value = "";
  $("picture-file").disabled = !side;
  $("picture-hint").textContent = side
    ? `coded in ${side} × ${side} patches, less their means`
    : "needs atoms that are squares";
  $("sparsity").max = Math.min(length, count, MOST_ATOMS);
  $("sparsity").value = Math.min(4, Math.ceil($("sparsity").max / 2));
  $("sample").disabled = true;
  use(null);
}

/** With atoms at hand there can be a signal to start from, and pictures of those used. */
export function atomsChanged() {
  $("sample").disabled = !atom(0);
  if (atom(0) && !input && !$("signal").value) makeUp();
  else refresh();
}

function use(next, message = "") {
  input = next;
  $("trial-error").textContent = message;
  if (!input) {
    $("result").hidden = true;
    markAtoms([]);
  }
  refresh();
}

function readSignal() {
  const text = $("signal").value;
  try {
    use(text.trim() ? parseSignal(text, record.signal_length) : null);
  } catch (error) {
    use(null, error.message);
  }
}

/** Three atoms and a little noise. */
function makeUp() {
  let signal = Array.from({ length: record.signal_length }, () => 0.4 * (Math.random() - 0.5));
  for (const weight of [5, -3, 2]) {
    const values = atom(Math.floor(Math.random() * record.n_atoms));
    const scale = peak(values) || 1;
    signal = signal.map((value, i) => value + weight * (values[i] / scale));
  }
  $("signal").value = signal.map((value) => value.toFixed(2)).join(" ");
  readSignal();
}

/** One request at a time: what changes meanwhile is sent next, and the old answer is dropped. */
async function refresh() {
  $("count").textContent = atoms(Number($("sparsity").value));
  stale = true;
  if (busy) return;
  busy = true;
  while (stale && input) {
    stale = false;
    try {
      await encode(record, input, $("sparsity").value);
    } catch (error) {
      if (stale) continue;
      $("trial-error").textContent = error.message;
      $("result").hidden = true;
    }
  }
  busy = false;
}

async function encode({ id, digest }, given, count) {
  const file = (given.file ??= writeRows(given.signals));
  const path = `encode/${id}?n_nonzero_coefs=${count}&digest=${digest}`;
  const body = await (await call(path, { method: "POST", body: file })).text();
  const headers = { "content-type": "application/json" };
  const { signals: rebuilt } = await json(`decode/${id}`, { method: "POST", headers, body });
  if (given !== input) return;
  (given.pixels ? showPicture : showSignal)(JSON.parse(body), rebuilt);
  showSnippets(id, given.signals, file, count);
  $("trial-error").textContent = "";
  $("result").hidden = false;
}

function showSignal(codes, [rebuilt]) {
  const [signal] = input.signals;
  const residual = signal.map((value, i) => value - rebuilt[i]);
  const scale = Math.max(peak(signal), peak(rebuilt), peak(residual));
  $("original").replaceChildren(wave(signal, "The signal", scale));
  $("reconstruction").replaceChildren(wave(rebuilt, "Its reconstruction", scale));
  $("residual").replaceChildren(wave(residual, "Their difference", scale));
  $("residual-name").textContent = "Residual";

  const [[indices], [weights], [norm]] = [codes.indices, codes.coefficients, codes.residual_norms];
  const share = norm / (signal.reduce((sum, value) => Math.hypot(sum, value), 0) || 1);
  $("summary").textContent =
    `With ${atoms(indices.length)}, ‖r‖ = ${rounded(norm)}: ` +
    `${rounded(100 * share)}% of the signal. ${STOPS[codes.stop_reasons[0]]}`;
  showUsed("Atoms used, in the order picked", indices.map((j, k) => [j, rounded(weights[k])]));
}

function showPicture(codes, patches) {
  const { pixels, width, assemble } = input;
  const rebuilt = assemble(patches);
  const residual = pixels.map((value, i) => value - rebuilt[i]);
  $("original").replaceChildren(grey(pixels, width, "The picture", 0, 255));
  $("reconstruction").replaceChildren(grey(rebuilt, width, "Its reconstruction", 0, 255));
  $("residual").replaceChildren(grey(residual, width, "Their difference", -32, 32));
  $("residual-name").textContent = "Residual × 4";

  const picks = codes.indices.flat();
  const error = residual.reduce((sum, value) => sum + value * value, 0) / pixels.length;
  const quality = error ? `PSNR ${(10 * Math.log10(255 ** 2 / error)).toFixed(1)} dB` : "exact";
  $("summary").textContent =
    `${grouped(patches.length)} patches, ${grouped(picks.length / patches.length)} atoms each: ` +
    `${quality}.`;
  const uses = new Map();
  for (const index of picks) uses.set(index, (uses.get(index) ?? 0) + 1);
  const commonest = [...uses].sort((a, b) => b[1] - a[1]).slice(0, MOST_USED);
  showUsed("Atoms used most", commonest.map(([index, times]) => [index, `${grouped(times)} ×`]));
}

function showUsed(title, used) {
  $("used-name").textContent = used.length ? title : "";
  const items = used.map(([index, figure]) => {
    const item = element("li");
    if (atom(index)) item.append(drawAtom(index));
    item.append(element("strong", figure), element("span", `#${index}`, "quiet"));
    return item;
  });
  $("used").replaceChildren(...items);
  markAtoms(used.map(([index]) => index));
}

const atoms = (count) => `${count} atom${count === 1 ? "" : "s"}`;

$("signal").oninput = readSignal;
$("sparsity").oninput = refresh;
$("sample").onclick = makeUp;
onFile($("picture-drop"), async (file) => {
  const chosen = record;
  try {
    const picture = await cutPicture(file, sideOf(record.signal_length));
    if (chosen !== record) return;
    $("signal").value = "";
    use(picture);
  } catch (error) {
    use(null, error.message);
  }
});
