import json
import random
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
import safetensors.torch
import scipy.io
import scipy.sparse
import torch

from sparsecode import InvalidInput, load_array
from sparsecode.errors import TooLarge
from sparsecode.files.load import read_array
from tests.files.samples import mat5, mat73, written
from tests.servers import gaussian, npy

A, B = gaussian(3, 5), gaussian(2, 4)
WRITERS = {
    "npz": lambda path, **arrays: written(np.savez_compressed, **arrays),
    "mat5": lambda path, **arrays: mat5(**arrays),
    "mat5 plain": lambda path, **arrays: mat5(False, **arrays),
    "mat73": mat73,
    "safetensors": lambda path, **arrays: safetensors.numpy.save(arrays),
    "json": lambda path, **arrays: json.dumps({k: v.tolist() for k, v in arrays.items()}).encode(),
    "torch": lambda path, **arrays: written(
        lambda file: torch.save({k: torch.tensor(v) for k, v in arrays.items()}, file)
    ),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "no-suffix"


def load(path, data, key=None):
    path.write_bytes(data)
    return load_array(path, key)


@pytest.mark.parametrize("kind", WRITERS)
def test_key_picks_one_of_several(path, kind):
    only = load(path, WRITERS[kind](path, a=A))
    assert np.array_equal(only, A)
    assert only.flags.writeable
    assert np.array_equal(load(path, WRITERS[kind](path, a=A, b=B), "b"), B)
    for key in (None, "c"):
        with pytest.raises(InvalidInput, match=r"'a' \(3, 5\), 'b' \(2, 4\)"):
            load_array(path, key)


@pytest.mark.parametrize("kind", ["npz", "mat5", "mat73", "torch"])
def test_complex_numbers_pass(path, kind):
    assert np.array_equal(load(path, WRITERS[kind](path, z=A + 2j * A)), A + 2j * A)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_narrow_floats(path, dtype):
    tensor = torch.tensor(A).to(dtype)
    for data in (safetensors.torch.save({"a": tensor}), written(lambda f: torch.save(tensor, f))):
        assert np.array_equal(load(path, data), tensor.float().numpy())


def test_sparse_matrices_and_structs(path):
    dense = A * (A > 0)
    for sparse in (scipy.sparse.csr_array(dense), scipy.sparse.csc_array(dense)):
        assert np.array_equal(load(path, written(scipy.sparse.save_npz, sparse)), dense)
    assert np.array_equal(load(path, mat5(s={"name": "x", "D": sparse, "k": 3}), "s.D"), dense)


def test_files_that_matlab_itself_wrote():
    compared = 0
    for file in (Path(scipy.io.__file__).parent / "matlab/tests/data").glob("test*_[67].*.mat"):
        if "hdf5" in file.name:
            assert load_array(file).shape == (1, 9)
            continue
        for name, theirs in scipy.io.loadmat(file, spmatrix=False).items():
            dense = theirs.toarray() if scipy.sparse.issparse(theirs) else np.asarray(theirs)
            if dense.dtype.kind in "fiuc" and not name.startswith("__"):
                assert np.array_equal(load_array(file, name), dense), file.name
                compared += 1
    assert compared > 20


def test_what_is_skipped_is_a_warning(path):
    with pytest.warns(UserWarning, match="header on line 1"):
        assert load(path, b"a,b\n1.5,2\n").tolist() == [[1.5, 2]]


def test_a_key_with_nothing_to_pick_is_refused(path):
    with pytest.raises(InvalidInput, match="drop key"):
        load(path, npy(A), "a")


def test_torch_unpickles_no_objects(path):
    class Leaves:
        def __reduce__(self):
            return path.with_name("mark").mkdir, ()

    with pytest.raises(InvalidInput, match="never unpickled"):
        load(path, written(lambda file: torch.save(Leaves(), file)))
    assert not path.with_name("mark").exists()


def test_expansion_is_limited(path):
    zeros, sparse = np.zeros((1000, 1000)), scipy.sparse.csc_array((10**6, 10))
    files = [WRITERS[kind](path, a=zeros) for kind in ("npz", "mat5", "mat73")]
    for data in (*files, mat5(a=sparse), written(scipy.sparse.save_npz, sparse)):
        with pytest.raises(TooLarge):
            read_array(data, None, 1 << 20)


@pytest.mark.parametrize("kind", ["npz", "mat5", "mat5 plain", "safetensors"])
def test_damage_is_read_or_refused(path, kind, long):
    more = {"s": {"z": A * 1j}, "p": scipy.sparse.csc_array(B)} if "mat" in kind else {}
    whole, rng = WRITERS[kind](path, a=A, **more), random.Random(0)
    refusals = 0
    for _ in range(50_000 if long else 1000):
        data = bytearray(whole)
        for _ in range(rng.randint(1, 4)):
            data[rng.randrange(len(data))] = rng.choice([0, 1, 255, rng.randrange(256)])
        try:
            read_array(data, rng.choice(["a", "s.z", "p"] if more else ["a"]), 1 << 20)
        except InvalidInput:
            refusals += 1
    assert refusals > 100
