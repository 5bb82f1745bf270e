"""SPAMS behind mosec's batching, reading the same body as our server."""

from dataclasses import replace

import mosec
import msgspec
import numpy as np
import spams

from benchmarks.workloads import IMAGE


class Spams(mosec.Worker):
    def __init__(self):
        super().__init__()
        self.matrix = np.asfortranarray(replace(IMAGE, count=1).arrays("float32")[0])

    def deserialize(self, data):
        return np.frombuffer(msgspec.msgpack.decode(data)["signals"]["data"], np.float32)

    def forward(self, signals):
        codes = spams.omp(
            np.stack(signals).T, self.matrix, L=IMAGE.sparsity, eps=0.0, lambda1=0.0, numThreads=2
        )
        ends = codes.indptr[1:-1]
        return list(zip(np.split(codes.indices, ends), np.split(codes.data, ends), strict=True))

    def serialize(self, data):
        return msgspec.msgpack.encode([array.tobytes() for array in data])
