"""A dictionary's names, offset, matrix and digest, and saving it."""

import hashlib
import pickle

import numpy as np
import pandas as pd
import pytest
import safetensors.numpy
import torch

from sparsecode import Dictionary, InvalidInput, Unavailable, engine, load_array
from sparsecode.files import stored
from tests.devices import TORCH_DEVICE
from tests.library.problems import bits, spectra
from tests.servers import gaussian

MATRIX, SIGNALS, OFFSET = gaussian(6, 9), gaussian(8, 6), 10 * gaussian(1, 6)[0]
NAMES = ("quartz", "=1+1", 'a "b", c', "two\nlines", "Fe₂O₃", "", "\0", "<b>", "quartz")


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "naive"},
        {"solver": "v0_blas"},
        {"solver": "v0"},
        {"max_relative_residual": 0.3},
        {"groups": [1, 0, 1, 0, 2, 2, 2, 0]},
        {"mask": gaussian(8, 6, 1) < 0.8},
        {"algorithm": "lasso", "alpha": 0.5},
    ],
    ids=lambda options: "-".join(map(str, options)),
)
def test_the_offset_is_subtracted_once_and_added_by_decoding(options):
    device = TORCH_DEVICE if options.get("solver") == "v0" else "cpu"
    plain, shifted = (Dictionary(MATRIX, device=device, offset=each) for each in (None, OFFSET))
    signals = np.where(options.get("mask", True), SIGNALS + OFFSET, np.nan)
    codes, expected = (
        shifted.encode(signals, 3, **options),
        plain.encode(signals - OFFSET, 3, **options),
    )
    assert bits(codes) == bits(expected)
    np.testing.assert_array_equal(shifted.decode(codes), plain.decode(codes) + OFFSET)


def test_a_problem_that_is_ready_for_a_device_stays_as_it_is():
    atoms = engine.Atoms(MATRIX, 1, offset=OFFSET)
    ready = engine.prepare_problem(atoms, SIGNALS, {}).validated()
    again = ready[:3].concatenate([ready[3:]]).for_device()
    np.testing.assert_array_equal(again.signals, SIGNALS - OFFSET)


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float32, torch.float64])
@pytest.mark.parametrize("solver", ["v0", "v0_blas"])
def test_a_tensor_is_coded_as_its_array_is_and_is_not_changed(dtype, solver):
    dictionary = Dictionary(MATRIX, dtype="float32", device=TORCH_DEVICE, offset=OFFSET)
    tensor = torch.tensor(SIGNALS + OFFSET, device=TORCH_DEVICE).to(dtype)
    codes = dictionary.encode(tensor, 3, solver=solver)
    array = (tensor.float() if dtype == torch.bfloat16 else tensor).cpu().numpy()
    assert bits(codes) == bits(dictionary.encode(array, 3, solver=solver))


def test_a_large_offset_costs_float64_signals_no_digits_in_float32():
    dictionary = Dictionary(MATRIX, dtype="float32", offset=np.full(6, 2.0**24))
    codes = dictionary.encode(2.0**24 + 0.5 * MATRIX[:, 4], 1)
    assert (codes.indices[0], codes.coefficients[0]) == (4, pytest.approx(0.5))


def test_the_second_solve_in_float64_subtracts_nothing_more():
    library, pixels = spectra(90, 60, 10)
    offset = np.linspace(1, 2, 90, dtype="float32")
    signals, rule = pixels.astype(float) + offset, {"max_relative_residual": 1e-4}
    codes = Dictionary(library, offset=offset).encode(signals, **rule)
    assert bits(codes) == bits(Dictionary(library).encode(signals - offset, **rule))


def test_a_complex_offset_may_be_pairs():
    matrix, offset = MATRIX + 1j * gaussian(6, 9, 1), OFFSET + 2j
    dictionary = Dictionary(matrix, offset=np.column_stack([offset.real, offset.imag]))
    signal = offset + 3j * matrix[:, 5]
    codes = dictionary.encode(signal, 1)
    assert (codes.indices[0], codes.coefficients[0]) == (5, pytest.approx(3j))
    np.testing.assert_allclose(dictionary.decode(codes)[0], signal)


def test_what_the_offset_puts_out_of_range_is_refused():
    dictionary = Dictionary(np.eye(2, 3, dtype="float32"), offset=[3e38, 0])
    for signals, words in [
        (np.float32([[0, 0], [-3e38, 0]]), "signal 1 less the offset is beyond the range"),
        ([[0, 0], [0, np.nan]], r"signals\[1, 1\] is NaN"),
        ([[float(dictionary.offset[0]), 1e-60]], "signal 0 less the offset is too small"),
    ]:
        with pytest.raises(InvalidInput, match=words):
            dictionary.encode(signals)
    with pytest.raises(InvalidInput, match="signal 0 decodes beyond"):
        dictionary.decode([3e38, 0, 0])
    np.testing.assert_allclose(dictionary.decode([-5e38, 0, 0]), [[-2e38, 0]], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"atom_names": NAMES[:6]}, "6 names, but there are 9 atoms; .* other layout"),
        ({"atom_names": []}, "is empty"),
        ({"atom_names": "abcdefghi"}, "use a list"),
        ({"atom_names": set("abcdefghi")}, "use a list"),
        ({"atom_names": range(9)}, r"atom_names\[0\] is 0, not a string"),
        ({"atom_names": ["\ud800"] * 9}, "not valid Unicode"),
        ({"atom_names": ["a" * 1001] * 9}, "1,001 characters"),
        ({"atom_names": ["a" * 1000] * 17_000}, "over the limit"),
        ({"offset": 1}, r"the shape \(\)"),
        ({"offset": np.ones((2, 3))}, r"the shape \(2, 3\)"),
        ({"offset": OFFSET * 1j}, "need a complex dtype"),
        ({"offset": [0, 0, None, 0, 0, 0]}, r"offset\[2\] is NaN"),
        ({"offset": OFFSET * 1e40, "dtype": "float32"}, "beyond the range of float32"),
    ],
)
def test_bad_names_and_offsets_are_refused(options, words):
    with pytest.raises(InvalidInput, match=words):
        Dictionary(MATRIX, **options)


def test_nothing_can_change_a_dictionary():
    table, offset = pd.DataFrame(MATRIX.copy(), columns=NAMES), OFFSET.copy()
    dictionary = Dictionary(table, atom_names=table.columns, offset=offset[:, None])
    table.iloc[0, 0] = offset[0] = 0
    assert dictionary.atom_names == NAMES
    for array, given in ((dictionary.matrix, MATRIX), (dictionary.offset, OFFSET)):
        np.testing.assert_array_equal(array, given, strict=True)
        assert not array.flags.writeable
    assert (Dictionary(MATRIX).atom_names, Dictionary(MATRIX).offset) == (None, None)


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128"])
@pytest.mark.parametrize("layout", ["columns", "rows"])
def test_the_matrix_and_its_digest_are_exact_at_any_scale(dtype, layout):
    rng, about = np.random.default_rng(0), np.finfo(dtype)
    shape = 40, 30 * (1 + dtype.startswith("c"))
    exponents = rng.integers(about.minexp - about.nmant, about.maxexp - 3, shape)
    exponents[:, :10] = exponents[:, :10].clip(max=about.minexp + 20)
    matrix = np.ldexp(rng.uniform(-1, 1, shape), exponents).astype(about.dtype).view(dtype)
    matrix[:, 20] = -0.0
    for order in "CF":
        given = np.asarray(matrix.T if layout == "rows" else matrix, order=order)
        dictionary = Dictionary(given, layout)
        assert dictionary.matrix.tobytes() == matrix.tobytes()
    line = f"{dtype} 40 30 1\n".encode()
    assert dictionary.digest == hashlib.sha256(line + matrix.tobytes()).hexdigest()


@pytest.mark.parametrize(
    ("options", "version"),
    [
        ({"normalize": False, "dtype": "float32"}, "1"),
        ({"dtype": "complex128"}, "2"),
        ({"atom_names": NAMES}, "3"),
        ({"offset": OFFSET, "dtype": "float32"}, "3"),
        ({"atom_names": NAMES, "offset": OFFSET * 1j, "dtype": "complex64"}, "3"),
    ],
)
def test_a_dictionary_comes_back_whole_from_a_file_and_from_a_pickle(tmp_path, options, version):
    dictionary, path = Dictionary(MATRIX.T, "rows", **options), tmp_path / "d"
    dictionary.save(path)
    with safetensors.safe_open(path, "numpy") as file:
        assert file.metadata()["format_version"] == version
    for other in (Dictionary.load(str(path)), pickle.loads(pickle.dumps(dictionary))):
        for name in ("matrix", "offset", "atom_names", "normalize", "dtype", "digest"):
            np.testing.assert_equal(getattr(other, name), getattr(dictionary, name))


def test_the_digest_covers_the_names_and_the_offset():
    each = [{}, {"offset": OFFSET}, {"offset": 0 * OFFSET}, {"atom_names": NAMES}]
    each += [{"atom_names": NAMES[::-1]}, {"atom_names": NAMES, "offset": OFFSET}]
    assert len({Dictionary(MATRIX, **options).digest for options in each}) == len(each)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b"Fe", b"Cu", "names or offset do not match its digest"),
        (OFFSET.tobytes(), bytes(48), "names or offset do not match its digest"),
        (b'"quartz"]', b"", r"it has [\d,]+ bytes"),
        (b'"offset"', b'"offsex"', r"it has [\d,]+ bytes"),
        (b'"normalize":"true"', b'"normalize":"null"', "checksum"),
    ],
    ids=["name", "offset", "short", "tensor", "header"],
)
def test_a_damaged_file_is_refused(tmp_path, old, new, words):
    Dictionary(MATRIX, atom_names=NAMES, offset=OFFSET).save(path := tmp_path / "d")
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(InvalidInput, match=f"d: the saved dictionary is damaged: .*{words}"):
        Dictionary.load(path)


@pytest.mark.parametrize("text", [b'["a"]', b'["a",[]]', b'["a","\\q"]', b'["a","\xff"]'])
def test_names_that_match_the_digest_must_still_be_names(tmp_path, monkeypatch, text):
    tensors = {"atom_names": np.frombuffer(text, np.uint8)}
    monkeypatch.setattr(stored, "_other_tensors", lambda *_: tensors)
    Dictionary([[1, 1]]).save(tmp_path / "d")
    with pytest.raises(InvalidInput, match="not a list of 2 strings"):
        Dictionary.load(tmp_path / "d")


def test_other_files_are_told_from_a_saved_dictionary(tmp_path):
    safetensors.numpy.save_file({"matrix": MATRIX}, path := tmp_path / "d")
    with pytest.raises(InvalidInput, match="not a saved dictionary"):
        Dictionary.load(path)
    Dictionary(MATRIX, offset=OFFSET).save(path)
    with pytest.raises(InvalidInput, match="pick one with key"):
        load_array(path)
    path.write_bytes(path.read_bytes().replace(b'_version":"3"', b'_version":"4"'))
    with pytest.raises(Unavailable, match=r"version '4'.*upgrade"):
        Dictionary.load(path)
