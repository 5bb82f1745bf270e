// Single signals: pasted numbers, or ones that are made up from a dictionary's atoms.

import { peak } from "./draw.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

export function parseSignal(text, length) {
  // If semicolons separate the numbers, a comma is a decimal comma.
  const plain = (text.includes(";") ? text.replaceAll(",", ".") : text).replaceAll("−", "-");
  const words = plain.split(/[\s,;[\]()]+/).filter(Boolean);
  const bad = words.findIndex((word) => !NUMBER.test(word) || !Number.isFinite(Number(word)));
  if (bad >= 0) {
    throw new Error(`Value ${bad + 1}, “${words[bad].slice(0, 40)}”, is not a finite number.`);
  }
  if (words.length !== length) {
    throw new Error(`The atoms have ${length} values, but the signal has ${words.length}.`);
  }
  return Float64Array.from(words, Number);
}

/** Three atoms and a little noise, as text. */
export function makeUpSignal({ signal_length: length, n_atoms: count, offset }, atom) {
  let signal = Array.from({ length }, (_, i) => (offset?.[i] ?? 0) + 0.4 * (Math.random() - 0.5));
  for (const weight of [5, -3, 2]) {
    const values = atom(Math.floor(Math.random() * count));
    const scale = peak(values) || 1;
    signal = signal.map((value, i) => value + weight * (values[i] / scale));
  }
  return signal.map((value) => value.toFixed(2)).join(" ");
}
