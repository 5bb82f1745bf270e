"""One reader for whatever the server or the command line is given."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sparsecode.arrays import Array
from sparsecode.files.base import LoadedArray
from sparsecode.files.envi import header_beside
from sparsecode.files.gzip import expanded_pieces
from sparsecode.files.json import read_json
from sparsecode.files.load import cropped, from_document, open_array, opened, read_array
from sparsecode.files.nested import limited, to_array
from sparsecode.files.npy import read_npz, view_of
from sparsecode.files.per_signal import read_option
from sparsecode.files.signatures import recognise


class Input:
    """A local file, bytes from anyone, or a value that is parsed already.

    A parsed value is an array, a list, an iterator of a long list's pieces, or a map of those.
    Nothing expands to over `limit` bytes, or to more values than that many bytes of float32.
    """

    __slots__ = ("_limit", "_source")

    def __init__(self, source: Any, limit: int = 1 << 62) -> None:
        self._source, self._limit = source, limit

    def format(self) -> str:
        """Of bytes: "json", "npy", "npz", "text" and so on."""
        return recognise(self._source)

    def load(self, options: Mapping[str, Any]) -> LoadedArray:
        """The array in a file, in a file's bytes, or under a map's `key`, as `options` say."""
        source = self._source
        key, header, index_columns = map(options.get, ("key", "header", "index_columns"))
        if isinstance(source, Path):
            return open_array(source, key, header, index_columns)
        if isinstance(source, bytes | bytearray):
            return read_array(source, key, self._limit, header, index_columns)
        found = from_document(source, key) if isinstance(source, dict) else LoadedArray(source)
        return cropped(found, header, index_columns)

    def array(self, name: str) -> Array:
        """A parsed value, or anything that a user may pass for an array, as an array of numbers."""
        return to_array(limited(self._source, self._limit // 4), name)

    def option(self, kind: str, key: str | None = None) -> LoadedArray:
        """The values in a file for an option that has one for each signal."""
        found = None
        if key is None and isinstance(self._source, Path):
            with opened(self._source) as data:
                found = read_option(data, kind)
        elif key is None:
            found = read_option(self._source, kind)
        array, notes = found or self.load({"key": key})
        # Text and MATLAB have no vectors. Whether a mask is one depends on the signals.
        is_vector = array.ndim == 2 and 1 in array.shape and kind != "mask"
        return LoadedArray(array.ravel() if is_vector else array, notes)

    def fields(self, main: str, *, is_npz: bool = False) -> dict[str, Any]:
        """The values in .npz, in JSON or in a parsed map. A bare list is called `main`."""
        source = self._source
        if not isinstance(source, dict):
            source = read_npz(source, self._limit) if is_npz else read_json(source)
        named = source if isinstance(source, dict) else {main: source}
        return {name: limited(value, self._limit // 4) for name, value in named.items()}

    def has_envi_header(self) -> bool:
        """Whether a local file holds the values that the ENVI header beside it describes."""
        return header_beside(self._source) is not None

    def view(self, dtype: np.dtype[Any], shape: Sequence[int], name: str) -> Array:
        """Bare bytes as an array, without a copy."""
        return view_of(self._source, dtype, shape, name)

    def gunzipped(self) -> Iterator[bytes]:
        return expanded_pieces(self._source, self._limit)
