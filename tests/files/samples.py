"""Files, made by other programs' writers where there are any."""

import io
from contextlib import contextmanager

import h5py
import numpy as np
import scipy.io


def written(save, *arguments, **named):
    file = io.BytesIO()
    save(file, *arguments, **named)
    return file.getvalue()


def mat5(compress=True, **arrays):
    return written(scipy.io.savemat, arrays, do_compression=compress)


@contextmanager
def mat73_at(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        yield file
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


def mat73(path, **arrays):
    with mat73_at(path) as file:
        for name, array in arrays.items():
            stored = np.ascontiguousarray(array.T)
            if array.dtype.kind == "c":
                stored = stored.view([("real", "f8"), ("imag", "f8")])
            dataset = file.create_dataset(name, data=stored, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("double")
    return path.read_bytes()
