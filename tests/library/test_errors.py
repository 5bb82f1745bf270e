"""Bad input is refused with a message that says what to change."""

import re

import numpy as np
import pytest

from sparsecode import Dictionary, InvalidInput, Unavailable, dictionary

MATRIX = np.array([[1, 0, 1], [0, 1, 1]], np.float32)


def refused(message, error=InvalidInput):
    assert issubclass(error, ValueError)
    return pytest.raises(error, match=re.escape(message))


BAD_ARRAYS = [
    ([[1, 2], [3, np.nan], [5, 6]], "{}[1, 1] is NaN"),
    (np.asfortranarray([[1, 2], [3, 4], [-np.inf, 6]]), "{}[2, 0] is infinite"),
    ([[1, 1e39], [3, 4], [5, 6]], "{}[0, 1] is 1e+39, beyond the range of float32"),
    ([[1, 10**400]], "{}[0, 1] is beyond the range of float64"),
    ([[1, 2], [3]], "{0}[1] has 1 values, but {0}[0] has 2"),
    ([[1, [2]], [3, 4]], "{} is not a rectangular array of numbers"),
    ([[1, "2"]], "{}[0][1] is '2', not a number"),
    ([[1, None]], "{}[0, 1] is NaN or missing"),
    ([[[[["a"]]]]], "is nested too deeply to be a matrix"),
    (None, "but its shape is ()"),
    ("a.npy", "{} must hold numbers, not values of type <U5"),
    ([[1, 2j]], "{} holds complex numbers, which need a complex dtype"),
    (np.ones((2, 2, 2)), "but its shape is (2, 2, 2)"),
    (3, "but its shape is ()"),
]


@pytest.mark.parametrize(("array", "message"), BAD_ARRAYS)
def test_a_bad_array_is_refused_with_its_position(array, message):
    with refused(message.format("matrix")):
        Dictionary(array, dtype="float32")
    with refused(message.format("signals")):
        Dictionary(MATRIX).encode(array)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"matrix": [1, 2]}, "matrix must have rows and columns, but its shape is (2,)"),
        ({"matrix": np.ones((3, 0))}, "matrix must have rows and columns, but its shape is (3, 0)"),
        ({"matrix": np.eye(2)}, "matrix is square (2 × 2), so set layout"),
        ({"matrix": [[1, 1e-60]], "dtype": "float32"}, "atom 1 is too small for float32"),
        ({"layout": "row"}, "layout is 'row'; use one of columns, rows"),
        ({"dtype": np.int8}, "dtype is 'int8'; use one of float32, float64"),
        ({"normalize": "no"}, "normalize is 'no'; use true or false"),
        ({"device": "abacus"}, "device 'abacus' "),
        ({"gram_budget": -1}, "gram_budget is -1; use a whole number"),
        ({"gram_budget": ""}, "gram_budget is ''; use a whole number"),
        ({"gram_budget": False}, "gram_budget is False; use a whole number"),
    ],
)
def test_a_bad_dictionary_is_refused(options, message):
    with refused(message):
        Dictionary(**{"matrix": MATRIX} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"signals": [1, 2, 3]}, "each signal has 3 values, but the dictionary's atoms have 2"),
        ({"signals": np.ones((2, 5))}, "would fit transposed, with the layout 'columns'"),
        ({"layout": "columns"}, "would fit transposed, with the layout 'rows'"),
        ({"signals": [1, np.nan]}, "signals[1] is NaN"),
        ({"signals": [[1, 1, np.nan], [1, 1, 1]], "layout": "columns"}, "signals[0, 2] is NaN"),
        ({"signals": [[0, 0], [1e-60, 0]]}, "signal 1 is too small for float32"),
        ({"n_nonzero_coefs": -1}, "n_nonzero_coefs is -1; use a whole number, 0 or more"),
        ({"n_nonzero_coefs": [1, 1.5, 1]}, "n_nonzero_coefs[1] is 1.5; use a whole number"),
        ({"n_nonzero_coefs": True}, "n_nonzero_coefs is True, not a number"),
        ({"n_nonzero_coefs": [1, 2]}, "n_nonzero_coefs has 2 values, but there are 3 signals"),
        ({"max_residual": np.nan}, "max_residual is nan; use a finite number, 0 or more"),
        ({"max_relative_residual": np.inf}, "max_relative_residual is inf; use a finite number"),
        ({"tol": "1"}, "tol is '1', not a number"),
        ({"tol": [[1]]}, "tol must be one number, or a flat list with one for each signal"),
        ({"solver": "fast"}, "solver is 'fast'; use one of auto, v0_blas, v0"),
        ({"threads": 0}, "threads is 0; use a whole number, 1 or more"),
        ({"threads": -(10**5000)}, "threads is a huge number"),
        ({"n_nonzero_coef": 1}, "unknown option 'n_nonzero_coef'; did you mean 'n_nonzero_coefs'?"),
    ],
)
def test_a_bad_request_is_refused(options, message):
    with refused(message):
        Dictionary(MATRIX).encode(**{"signals": np.ones((3, 2))} | options)


@pytest.mark.parametrize("count", [0, 2])
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinite")])
def test_every_solver_notices_a_value_that_is_not_finite(engine, dtype, value, word, count):
    signals = np.zeros((50, 37), dtype)
    signals[41, 36] = value
    with refused(f"signals[41, 36] is {word}"):
        engine.encode(np.eye(37, dtype=dtype), signals, n_nonzero_coefs=count)


@pytest.mark.parametrize(
    ("last", "message"),
    [(np.nan, "signals[9, 0] is NaN"), (1e-60, "signal 9 is too"), (1e38, "codes of signal 9 are")],
)
def test_positions_count_from_the_start_of_the_batch(monkeypatch, last, message):
    monkeypatch.setattr(dictionary, "_CHUNK_CODES", 8)
    with refused(message):
        Dictionary(MATRIX / 100).encode([[1, 0]] * 9 + [[last, 0]])


def test_an_instruction_set_that_cannot_run_is_refused(monkeypatch):
    monkeypatch.setenv("SPARSECODE_ISA", "mmx")
    with refused("SPARSECODE_ISA is 'mmx', but this machine runs only", Unavailable):
        Dictionary(MATRIX)


def test_decode_refuses_what_it_cannot_use():
    codes = Dictionary(MATRIX).encode([[1, 0], [1e30, 0]])
    with refused("codes must be Codes or a B × N matrix"):
        Dictionary(MATRIX).decode(codes.to_dense()[None])
    with refused("the codes are for 3 atoms, not for 2"):
        Dictionary(MATRIX.T).decode(codes)
    with refused("signal 1 decodes beyond the range of float32"):
        Dictionary(MATRIX * 1e30).decode(codes)


def test_one_complex_signal_as_pairs_is_told_its_shape():
    atoms, pairs = Dictionary(np.eye(3, 4, dtype=complex)), np.ones((3, 2))
    with refused("[real, imaginary] pairs needs the shape (1, 3, 2)"):
        atoms.encode(pairs, 1)
    assert atoms.encode(pairs[None], 3).to_dense().tolist() == [[1 + 1j] * 3 + [0]]
