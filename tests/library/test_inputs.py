"""Any reasonable container of numbers is accepted, and left as it was."""

import numpy as np
import pytest
import scipy.sparse

from sparsecode import Dictionary, dictionary
from tests.library.problems import bits, noise

# Small whole numbers, which every type below holds exactly.
MATRIX, SIGNALS = (np.round(np.abs(array) * 9) for array in noise(10, 21, 6))


def read_only(array):
    return np.frombuffer(array.tobytes()).reshape(array.shape)


def misaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


def tensor(array, dtype="float64"):
    torch = pytest.importorskip("torch")
    return torch.tensor(array, dtype=getattr(torch, dtype), requires_grad="float" in dtype)


FORMS = {
    "lists": (np.ndarray.tolist, "float64"),
    "tuple of arrays": (tuple, "float64"),
    "read-only": (read_only, "float64"),
    "misaligned": (misaligned, "float64"),
    "column-major": (np.asfortranarray, "float64"),
    "strided": (lambda a: np.repeat(a, 2, 1)[:, ::2], "float64"),
    "backwards": (lambda a: a[::-1, ::-1].copy()[::-1, ::-1], "float64"),
    "big-endian double": (lambda a: a.astype(">f8"), "float64"),
    "big-endian single": (lambda a: a.astype(">f4"), "float32"),
    "half": (lambda a: a.astype("float16"), "float32"),
    "long double": (lambda a: a.astype(np.longdouble), "float64"),
    "bytes": (lambda a: a.astype("uint8"), "float64"),
    "objects": (lambda a: a.astype(object), "float64"),
    "masked nowhere": (np.ma.array, "float64"),
    "sparse": (scipy.sparse.csr_array, "float64"),
    "tensor": (tensor, "float64"),
    "bfloat16 tensor": (lambda a: tensor(a, "bfloat16"), "float32"),
    "integer tensor": (lambda a: tensor(a, "int32"), "float64"),
    "sparse tensor": (lambda a: tensor(a).to_sparse(), "float64"),
}


@pytest.mark.parametrize(("form", "precision"), FORMS.values(), ids=FORMS)
def test_the_form_of_an_array_does_not_change_its_codes(form, precision):
    given = Dictionary(form(MATRIX))
    assert given.dtype == precision
    expected = Dictionary(MATRIX, dtype=precision).encode(SIGNALS, 4)
    assert bits(given.encode(form(SIGNALS), 4)) == bits(expected)


@pytest.mark.parametrize("form", [read_only, misaligned, np.asfortranarray, FORMS["backwards"][0]])
def test_every_solver_takes_any_memory(engine, form):
    engine.verified(form(MATRIX), form(SIGNALS), max_residual=form(SIGNALS)[:, 0])


def test_inputs_are_not_changed(engine, dtype):
    matrix, signals, rule = MATRIX.astype(dtype), SIGNALS.astype(dtype), np.full(6, 2.0)
    engine.encode(matrix, signals, max_residual=rule)
    assert (matrix == MATRIX).all()
    assert (signals == SIGNALS).all()
    assert (rule == 2).all()


def test_a_dictionary_keeps_its_own_copy():
    matrix = MATRIX.copy()
    kept = Dictionary(matrix)
    matrix[:] = 0
    assert bits(kept.encode(SIGNALS)) == bits(Dictionary(MATRIX).encode(SIGNALS))


@pytest.mark.parametrize("order", "CF")
def test_layout_says_which_way_atoms_and_signals_lie(order):
    by_rows = Dictionary(MATRIX.T.copy(order), layout="rows")
    assert (by_rows.signal_length, by_rows.n_atoms) == MATRIX.shape
    codes = by_rows.encode(SIGNALS.T.copy(order), 4, layout="columns")
    assert bits(codes) == bits(Dictionary(MATRIX).encode(SIGNALS, 4))


@pytest.mark.parametrize("layout", ["rows", "columns"])
def test_a_flat_vector_is_one_signal(layout):
    encode = Dictionary(MATRIX).encode
    assert bits(encode(SIGNALS[0], layout=layout)) == bits(encode(SIGNALS[:1]))


def test_dtype_may_be_a_name_or_a_type():
    for name in "float32", np.float32, np.dtype(">f4"), pytest.importorskip("torch").float32:
        assert Dictionary(MATRIX, dtype=name).dtype == np.float32


def test_a_batch_cut_into_waves_gives_the_same_codes(monkeypatch):
    encode, counts = Dictionary(MATRIX).encode, [3, 0, 5, 1, 9, 2]
    whole = encode(SIGNALS, counts)
    monkeypatch.setattr(dictionary, "_CHUNK_CODES", 25)
    assert bits(encode(SIGNALS, counts)) == bits(whole)
