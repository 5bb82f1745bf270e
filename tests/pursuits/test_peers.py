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


def test_under_a_mask_the_fit_is_at_least_as_good_as_spams():
    """`ompMask` picks other atoms, so only the residuals can be compared."""
    mask = gaussian(60, 40, 1) > -0.3
    theirs = (SIGNALS - spams.ompMask(SIGNALS.T, MATRIX, mask.T, L=6).T @ MATRIX.T) * mask
    ours = Dictionary(MATRIX).encode(SIGNALS, 6, mask=mask).residual_norms
    assert np.linalg.norm(ours) <= np.linalg.norm(theirs) < np.linalg.norm(SIGNALS * mask)


def test_ols_in_groups_is_spams_somp():
    theirs = spams.somp(SIGNALS.T, MATRIX, np.arange(0, 60, 5, dtype=np.int32), L=6, eps=0.0)
    same(Dictionary(MATRIX).encode(SIGNALS, 6, selection="ols", groups=np.arange(60) // 5), theirs)
