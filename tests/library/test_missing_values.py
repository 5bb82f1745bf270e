from collections import deque

import numpy as np
import pandas as pd
import pytest

from sparsecode import Dictionary, InvalidInput
from tests.library.problems import bits, noise

MATRIX, SIGNALS = noise(12, 30, 6)
SEEN = SIGNALS < 0.8
MASKED = np.ma.array(np.where(SEEN, SIGNALS, 1e30), mask=~SEEN)
DICTIONARY = Dictionary(MATRIX, device="cpu")
EXPECTED = bits(DICTIONARY.encode(SIGNALS, 3, mask=SEEN))


@pytest.mark.parametrize(
    "signals",
    [
        MASKED,
        list(MASKED),
        tuple(MASKED),
        deque(MASKED),
        [list(row) for row in MASKED],
        pd.Series(list(MASKED)),
    ],
    ids=["array", "list", "tuple", "deque", "scalars", "column"],
)
def test_masked_entries_are_hidden(signals):
    assert bits(DICTIONARY.encode(signals, 3)) == EXPECTED
    assert bits(DICTIONARY.encode(signals, 3, mask=SEEN)) == EXPECTED


def test_a_mask_hides_more_beside_the_masked_entries():
    first_half = np.arange(12) < 6
    codes = DICTIONARY.encode(MASKED.T, 3, mask=first_half, layout="columns")
    assert bits(codes) == bits(DICTIONARY.encode(SIGNALS, 3, mask=SEEN & first_half))
    assert bits(DICTIONARY.encode(MASKED, 3, mask=MASKED < 5)) == EXPECTED


def test_pandas_na_is_missing_like_nan():
    frame = pd.DataFrame(SIGNALS, dtype="Float64").where(SEEN)
    assert bits(DICTIONARY.encode(frame, 3, mask=frame.notna())) == EXPECTED
    with pytest.raises(InvalidInput, match="is NaN or missing"):
        DICTIONARY.encode(frame, 3)


@pytest.mark.parametrize("matrix", [MASKED, list(MASKED), [[1, np.ma.masked, 3]]])
def test_a_dictionary_cannot_have_masked_entries(matrix):
    with pytest.raises(InvalidInput, match="has masked entries"):
        Dictionary(matrix)


@pytest.mark.parametrize("dtype", ["str", "string", "category", object])
def test_a_pandas_column_as_groups(dtype):
    labels = pd.Series([*"abacbc"], dtype=dtype)
    expected = DICTIONARY.encode(SIGNALS, 3, groups=[0, 1, 0, 2, 1, 2])
    assert bits(DICTIONARY.encode(SIGNALS, 3, groups=labels)) == bits(expected)
    with pytest.raises(InvalidInput, match=r"groups\[1\] is"):
        DICTIONARY.encode(SIGNALS, 3, groups=labels.where(labels != "b"))
