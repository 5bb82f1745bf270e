"""Recognises handwritten digits by class residual, as sparse coding recognises faces.

    python examples/classify.py

The atoms are the training pictures themselves. A new picture is coded with all of them, and goes
to the class whose atoms alone rebuild it best. The data is scikit-learn's copy of the UCI
optical digits, collected by E. Alpaydin and C. Kaynak.
"""

import argparse

import numpy as np
from sklearn.datasets import load_digits

import sparsecode


def class_residuals(known, labels, pictures, sparsity):
    """Pictures × classes: what is left when only one class's coefficients are kept."""
    codes = sparsecode.Dictionary(known, layout="rows").encode(pictures, sparsity).to_csr()
    rebuilt = (codes[:, labels == label] @ known[labels == label] for label in np.unique(labels))
    return np.column_stack([np.linalg.norm(pictures - each, axis=1) for each in rebuilt])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--atoms", type=int, default=5, help="for each picture")
    arguments = parser.parse_args()

    pictures, labels = load_digits(return_X_y=True)
    train, test = np.array_split(np.random.default_rng(0).permutation(len(labels)), 2)
    known, names = pictures[train], labels[train]
    guesses = class_residuals(known, names, pictures[test], arguments.atoms).argmin(axis=1)
    means = np.array([known[names == label].mean(axis=0) for label in range(10)])
    nearest = np.linalg.norm(pictures[test, None] - means, axis=2).argmin(axis=1)

    print(f"{len(test)} held-out digits, each coded with {arguments.atoms} of {len(train)} others")
    print(f"By class residual:     {np.mean(guesses == labels[test]):.1%} right")
    print(f"By nearest class mean: {np.mean(nearest == labels[test]):.1%} right")


if __name__ == "__main__":
    main()
