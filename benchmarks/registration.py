"""The server's peak memory while it registers a dictionary of 1 GiB, and while it loads one."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.report import row, table
from tests.servers import Server, gaussian

SIZE, LENGTH = 1 << 30, 4096
CASES = [
    ("http", "float32", "columns"),
    ("http", "float32", "rows"),
    ("http", "float64", "columns"),
    ("grpc", "float32", "columns"),
]


def registration(runner):
    title = "Peak memory of the whole process, as a multiple of the dictionary's size"
    table(title, "Transport", "Precision", "Layout", "Registering", "Once more", "Loading")
    for transport, dtype, layout in CASES:
        matrix = gaussian(LENGTH, SIZE // LENGTH // np.dtype(dtype).itemsize, dtype=dtype)
        matrix, peaks = matrix.T.copy() if layout == "rows" else matrix, []
        with tempfile.TemporaryDirectory() as folder:
            for is_loading in (False, False, True):
                with Server(Path(folder)) as server, server.client(transport) as client:
                    if not is_loading:
                        client.register("d", matrix, layout=layout)
                    client.get("d")
                    peaks.append(f"{server.peak_bytes() / SIZE:.2f}")
        row(transport, dtype, layout, *peaks)
