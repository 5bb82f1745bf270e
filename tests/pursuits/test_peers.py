"""SPAMS's users get the supports that they have."""

import numpy as np
import spams

from sparsecode import Dictionary
from tests.servers import gaussian

MATRIX = np.asfortranarray(gaussian(40, 120) / np.linalg.norm(gaussian(40, 120), axis=0))
SIGNALS = gaussian(60, 40)


def same(codes, theirs):
    np.testing.assert_allclose(codes.to_dense(), theirs.toarray().T, atol=1e-9)


def test_ols_is_spams_omp():
    dictionary = Dictionary(MATRIX)
    same(dictionary.encode(SIGNALS, 12, selection="ols"), spams.omp(SIGNALS.T, MATRIX, L=12))
    same(dictionary.encode(SIGNALS, tol=5, selection="ols"), spams.omp(SIGNALS.T, MATRIX, eps=5.0))


def test_ols_under_a_mask_is_spams_omp_mask():
    mask = gaussian(60, 40, 1) > -0.3
    theirs = spams.ompMask(SIGNALS.T, MATRIX, mask.T, L=6)
    same(Dictionary(MATRIX).encode(SIGNALS, 6, selection="ols", mask=mask), theirs)


def test_ols_in_groups_is_spams_somp():
    theirs = spams.somp(SIGNALS.T, MATRIX, np.arange(0, 60, 5, dtype=np.int32), L=6, eps=0.0)
    same(Dictionary(MATRIX).encode(SIGNALS, 6, selection="ols", groups=np.arange(60) // 5), theirs)
