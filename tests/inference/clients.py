"""NVIDIA's clients, behind one way to call them."""

import numpy as np
import tritonclient.grpc
import tritonclient.http
from tritonclient.utils import np_to_triton_dtype

from tests.servers import gaussian

MATRIX, SIGNALS = gaussian(12, 30), gaussian(5, 12)


class Triton:
    def __init__(self, server, form):
        """`form` is "json", "binary" or "grpc"."""
        self.form = form
        self.module = tritonclient.grpc if form == "grpc" else tritonclient.http
        url = server.grpc_url if form == "grpc" else server.url
        self.client = self.module.InferenceServerClient(url.partition("://")[2])
        self._binary = {} if form == "grpc" else {"binary_data": form == "binary"}
        self.as_json = {"as_json": True} if form == "grpc" else {}

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.client.close()

    def infer(self, model, signals, parameters=None, inputs=None, outputs=None, **more):
        tensors = []
        for name, array in ({"signals": signals} | (inputs or {})).items():
            tensor = self.module.InferInput(name, array.shape, np_to_triton_dtype(array.dtype))
            tensors.append(tensor.set_data_from_numpy(array, **self._binary))
        if outputs is None and self.form == "json":  # With no list, it would ask for binary.
            outputs = ["indptr", "indices", "coefficients", "residual_norms", "stop_reasons"]
            outputs += ["path"] * ("return_path" in (parameters or {}))
        wanted = [self.module.InferRequestedOutput(n, **self._binary) for n in outputs or ()]
        return self.client.infer(model, tensors, outputs=wanted, parameters=parameters, **more)

    def about(self, result):
        """The answer's fields, with plain values as its parameters."""
        answer = result.get_response(**self.as_json)
        if self.form == "grpc":
            given = result.get_response().parameters.items()
            answer["parameters"] = {name: value.ListFields()[0][1] for name, value in given}
        return answer


def assert_same(result, codes):
    for name in ("indptr", "indices", "coefficients", "residual_norms", "path"):
        found, expected = result.as_numpy(name), getattr(codes, name)
        if expected is None:
            assert found is None
            continue
        if expected.dtype.kind == "c":
            expected = np.stack([expected.real, expected.imag], axis=1)
        assert (found.dtype, found.shape) == (expected.dtype, expected.shape), name
        # The server may choose another solver than the library does.
        tolerance = 1e-9 if codes.coefficients.real.itemsize == 8 else 1e-3
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance, err_msg=name)
    assert result.as_numpy("stop_reasons").astype(str).tolist() == codes.stop_reasons.tolist()
