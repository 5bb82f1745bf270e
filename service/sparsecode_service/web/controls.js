// The algorithm, the stopping rule and the noise, and the options that they stand for.

import { $, counted } from "./dom.js";

const MOST_ATOMS = 128;
// An error a little above the noise leaves the noise out. The Lasso shrinks what it keeps as well,
// so it needs less.
const NOISE_GAINS = { omp: 1.15, mp: 1.15, lasso: 1 };
const ALGORITHMS = {
  omp: "Orthogonal matching pursuit adds the atom that best matches what is left, and refits.",
  lasso: "The Lasso weighs the error against a penalty on the size of the coefficients.",
  simplex:
    "The simplex finds shares that are positive and sum to 1. It suits mixtures such as spectra, " +
    "and does not suit pictures.",
  mp: "Matching pursuit adds the atom that best matches what is left, and never refits.",
};

let length = 0;
let isPicture = null;
let ruleWithoutNoise = null; // What to go back to, while there is noise.

const number = (id) => $(id).valueAsNumber;
export const chosenNoise = () => (isPicture ? number("noise") : 0);

export function limitCount(record) {
  $("sparsity").max = Math.min(record.signal_length, record.n_atoms, MOST_ATOMS);
  show();
}

export function resetControls(record) {
  [length, isPicture] = [record.signal_length, null];
  limitCount(record);
  $("sparsity").value = Math.min(4, Math.ceil($("sparsity").max / 2));
  fitControls(false);
}

/** A picture's error and penalty are in grey levels, so they do not carry over to other signals. */
export function fitControls(picture) {
  if (picture === isPicture) return;
  isPicture = picture;
  $("noise").value = 0;
  followNoise();
  $("error").max = picture ? 64 : 100;
  $("error").value = picture ? 6 : 10;
  $("alpha").value = picture ? 20 : 1;
  show();
}

export function chosenOptions() {
  const algorithm = $("algorithm").value;
  const options = algorithm === "omp" ? {} : { algorithm };
  if (algorithm === "simplex") return options;
  if ($("rule").value === "count") return { ...options, n_nonzero_coefs: number("sparsity") };
  if ($("rule").value === "error") {
    return isPicture
      ? { ...options, max_residual: number("error") * Math.sqrt(length) }
      : { ...options, max_relative_residual: number("error") / 100 };
  }
  if (!(number("alpha") >= 0)) throw new Error("Alpha must be a number, 0 or more.");
  return { ...options, alpha: number("alpha") };
}

/** The options with which the server reads a table. */
export function chosenReading() {
  if (!$("table-columns").validity.valid) {
    throw new Error("The number of columns to skip must be a whole number, 0 or more.");
  }
  const options = {
    layout: $("table-layout").value,
    key: $("table-key").value,
    header: $("table-header").value && $("table-header").value === "true",
    index_columns: $("table-columns").value && number("table-columns"),
  };
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== ""));
}

/** Calls `changed` whenever the user moves a control. */
export function onControls(changed) {
  const effects = { algorithm: followAlgorithm, noise: followNoise };
  $("controls").oninput = ({ target }) => {
    effects[target.id]?.();
    show();
    changed();
  };
  $("table-options").onchange = changed;
}

function followAlgorithm() {
  const isLasso = $("algorithm").value === "lasso";
  if ($("rule").value !== "error") $("rule").value = isLasso ? "alpha" : "count";
  else if (chosenNoise()) followNoise();
}

function followNoise() {
  if (chosenNoise()) {
    ruleWithoutNoise ??= { rule: $("rule").value, error: $("error").value };
    $("rule").value = "error";
    $("error").value = (NOISE_GAINS[$("algorithm").value] ?? 1) * chosenNoise();
  } else if (ruleWithoutNoise) {
    const { rule, error } = ruleWithoutNoise;
    $("rule").value = rule === "alpha" && $("algorithm").value !== "lasso" ? "count" : rule;
    $("error").value = error;
    ruleWithoutNoise = null;
  }
}

function show() {
  const algorithm = $("algorithm").value;
  $("about-algorithm").textContent = ALGORITHMS[algorithm];
  $("rule").disabled = algorithm === "simplex";
  $("rule").querySelector("[value=alpha]").disabled = algorithm !== "lasso";
  for (const rule of ["count", "error", "alpha"]) {
    $(`${rule}-rule`).hidden = $("rule").disabled || $("rule").value !== rule;
  }
  $("noise-row").hidden = !isPicture;
  const error = isPicture ? counted(number("error"), "grey level") : `${number("error")}%`;
  $("about-error").textContent = isPicture
    ? "Each patch takes atoms until its pixels are this close, as a root mean square."
    : "Each signal takes atoms until what is left is this share of its length.";
  label("sparsity", "count", counted(number("sparsity"), algorithm === "mp" ? "step" : "atom"));
  label("error", "error-value", error);
  label("noise", "noise-value", chosenNoise() ? counted(chosenNoise(), "grey level") : "none");
}

function label(slider, output, text) {
  $(output).textContent = $(slider).ariaValueText = text;
}
