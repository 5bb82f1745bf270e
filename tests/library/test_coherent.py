"""Smooth, positive spectra, on which float32 runs out of digits long before the atoms do."""

import numpy as np
import pytest

from sparsecode import Dictionary
from tests.devices import TORCH_DEVICE
from tests.library.problems import bits, spectra
from tests.reference import assert_is_omp

LIBRARY, PIXELS = spectra(90, 60, 40)
RULE = {"max_relative_residual": 1e-4}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"selection": "ols"},
        {"mask": np.arange(90) % 9 > 0},
        {"groups": np.arange(40) // 2},
        {"solver": "v0"},
    ],
    ids=["omp", "ols", "mask", "groups", "torch"],
)
def test_float32_goes_as_far_as_float64(options):
    device = TORCH_DEVICE if "solver" in options else "cpu"
    narrow, wide = (
        Dictionary(LIBRARY, dtype=dtype, device=device).encode(PIXELS, **RULE, **options)
        for dtype in ("float32", "float64")
    )
    assert narrow.coefficients.dtype == np.float32
    assert np.mean(narrow.stop_reasons == wide.stop_reasons) >= 0.95
    real = (PIXELS - narrow.to_dense().astype(float) @ LIBRARY.T) * options.get("mask", 1)
    np.testing.assert_allclose(np.linalg.norm(real, axis=1), wide.residual_norms, rtol=1e-4)


def test_it_is_still_omp_with_the_same_bits(instruction_set):
    dictionary = Dictionary(LIBRARY, device="cpu")
    codes = dictionary.encode(PIXELS, solver="v0_blas", **RULE)
    assert_is_omp(LIBRARY, PIXELS[:5], codes[:5], **RULE)
    assert bits(codes[7:9]) == bits(dictionary.encode(PIXELS[7:9], solver="naive", **RULE))


@pytest.mark.parametrize("shape", [(15, 300), (40, 2049)])
def test_float64_spends_no_atoms_on_the_rounding_of_a_float32_signal(shape):
    rng = np.random.default_rng(0)
    matrix = (1 + 1e-4 * rng.standard_normal(shape)).astype("float32")
    signals = (rng.random((10, 2)) @ matrix.T[[3, 77]]).astype("float32")
    codes = Dictionary(matrix).encode(signals, shape[0])
    assert_is_omp(matrix, signals, codes, n_nonzero_coefs=shape[0])
