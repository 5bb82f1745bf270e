"""Approximates held-out token embeddings of distilgpt2 by a few of the others.

    python examples/embeddings.py

The first run downloads the model, about 350 MB, from Hugging Face. A Gram matrix of its 50,257
tokens would take 10 GB; the solver works without one.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from huggingface_hub import hf_hub_download
from safetensors import safe_open

import sparsecode

MODEL = "distilbert/distilgpt2"
SHOWN = (" queen", " Paris", " walked")


def load():
    """The tokens, and their embeddings less the mean, which would make all of them look alike."""
    with safe_open(hf_hub_download(MODEL, "model.safetensors"), "numpy") as file:
        vectors = file.get_tensor("transformer.wte.weight")
    numbers = json.loads(Path(hf_hub_download(MODEL, "vocab.json")).read_bytes())
    tokens = [token.replace("Ġ", " ") for token in sorted(numbers, key=numbers.get)]
    return tokens, vectors - vectors.mean(axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--brief", action="store_true", help="8 tokens and 16 atoms at most")
    arguments = parser.parse_args()
    count, sparsities = (8, (1, 4, 16)) if arguments.brief else (256, (1, 4, 16, 64))

    tokens, vectors = load()
    shown = [tokens.index(token) for token in SHOWN]
    others = np.random.default_rng(0).permutation(np.setdiff1d(range(len(tokens)), shown))
    held, kept = np.split(np.concatenate([shown, others]), [count])
    dictionary = sparsecode.Dictionary(vectors[kept], layout="rows")
    signals = vectors[held]

    print(f"{count} held-out tokens, from the other {len(kept):,}")
    for sparsity in sparsities:
        left = dictionary.encode(signals, sparsity).residual_norms / np.linalg.norm(signals, axis=1)
        print(f"{sparsity:3} atoms explain {1 - np.mean(left**2):.1%} of the energy")
    for token, signal in zip(SHOWN, signals, strict=False):
        codes = dictionary.encode(signal, 4)
        terms = zip(codes.coefficients, kept[codes.indices], strict=True)
        print(f"{token!a} ~", *(f"{weight:+.2f} {tokens[atom]!a}" for weight, atom in terms))


if __name__ == "__main__":
    main()
