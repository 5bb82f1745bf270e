"""A program for an environment that has sparsecode, NumPy and SciPy, and not even pytest.

It runs in a folder with the files that tests/test_packaging.py writes, and prints what is refused.
"""

import gzip
import json
from importlib.metadata import distributions
from pathlib import Path

import numpy as np
import scipy.io

import sparsecode
from sparsecode import images, presets, spams
from sparsecode.algorithms import ALGORITHMS
from tests.algorithms.reference import CHECKS
from tests.reference import assert_is_omp

RNG = np.random.default_rng(0)
MATRIX, SIGNALS = RNG.standard_normal((12, 30)), RNG.standard_normal((200, 12))
OPTIONS = {
    "omp": {"n_nonzero_coefs": 4},
    "lasso": {"alpha": 0.5},
    "simplex": {},
    "mp": {"n_nonzero_coefs": 4},
}


def error_of(dictionary, **options):
    codes = dictionary.encode(SIGNALS, **options)
    errors = np.linalg.norm(SIGNALS - dictionary.decode(codes), axis=1)
    np.testing.assert_allclose(errors, codes.residual_norms)
    return errors.mean()


def check_coding():
    dictionary = sparsecode.Dictionary(MATRIX)
    for name in ALGORITHMS:
        codes = dictionary.encode(SIGNALS[:8], algorithm=name, **OPTIONS[name])
        ({"omp": assert_is_omp} | CHECKS)[name](MATRIX, SIGNALS[:8], codes, **OPTIONS[name])
        np.testing.assert_allclose(dictionary.decode(codes), codes.to_csr() @ MATRIX.T, atol=1e-12)
    learned = sparsecode.learn(SIGNALS, 30, n_nonzero_coefs=2, passes=5)
    assert error_of(learned, n_nonzero_coefs=2) < 0.95 * error_of(dictionary, n_nonzero_coefs=2)
    assert spams.omp(SIGNALS.T, learned.matrix, L=2).nnz == 2 * len(SIGNALS)
    noisy = 0.5 + 0.1 * RNG.standard_normal((32, 32))
    assert images.denoise(noisy, dictionary=presets.dct((8, 8), 64)).std() < 0.05


def check_files():
    long = RNG.standard_normal((30_000, 12))  # JSON of this length is read in pieces.
    Path("long.json").write_text(json.dumps({"signals": long.tolist()}))
    np.testing.assert_array_equal(sparsecode.load_array("long.json"), long)
    np.save("a.npy", MATRIX)
    np.savez("a.npz", MATRIX)
    np.savetxt("a.csv", MATRIX, delimiter=",")
    scipy.io.savemat("a.mat", {"a": MATRIX})
    scipy.io.mmwrite("a.mtx", MATRIX, precision=17)
    Path("a.json.gz").write_bytes(gzip.compress(json.dumps(MATRIX.tolist()).encode()))
    sparsecode.Dictionary(MATRIX).save("a.safetensors")
    np.testing.assert_array_equal(sparsecode.Dictionary.load("a.safetensors").matrix, MATRIX)
    for suffix in "npy", "npz", "csv", "mat", "mtx", "json.gz", "safetensors":
        np.testing.assert_array_equal(sparsecode.load_array(f"a.{suffix}"), MATRIX)


def refusals():
    calls = {path.name: (sparsecode.load_array, path) for path in Path("rare").iterdir()}
    calls["sklearn"] = __import__, "sparsecode.sklearn"
    for name, (function, argument) in calls.items():
        try:
            function(argument)
        except (sparsecode.Unavailable, ImportError) as error:
            yield name, str(error)


if __name__ == "__main__":
    assert {each.name for each in distributions()} == {"numpy", "scipy", "sparsecode"}
    check_coding()
    check_files()
    print(json.dumps(dict(refusals())))
