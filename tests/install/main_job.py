"""What a user does first with a whole install: serve, register a dictionary, and encode."""

import numpy as np

from tests.reference import assert_is_omp
from tests.servers import Server, gaussian, refused


def assert_serves(environment):
    folder, serve = environment.folder, [environment.bin / "sparsecode", "serve"]
    matrix, signals = gaussian(20, 50), gaussian(30, 20)
    np.savetxt(folder / "atoms.csv", matrix, delimiter=",")
    np.save(folder / "signals.npy", signals)
    with Server(folder, "--example", command=serve, env=environment.variables) as server:
        assert server.http.get("/").text.startswith("<!doctype html>")
        environment.run("sparsecode", "dictionaries", "add", "d", "atoms.csv", "--url", server.url)
        environment.run(
            *["sparsecode", "encode", "d", "signals.npy", "-k", "5", "-o", "codes.npz"],
            *["--url", server.grpc_url],
        )
        with np.load(folder / "codes.npz") as saved:
            codes = dict(saved, coefficients=saved["data"])
        assert_is_omp(matrix, signals, codes, n_nonzero_coefs=5)
        signal = np.array([5, 5, 8, 5])
        for solver in ("v0_blas", "naive"):
            codes = server.encode("example", signal, n_nonzero_coefs=2, solver=solver)
            assert codes["coefficients"].tolist() == [5, 3]
        refused(server.post("example", signal, solver="v0"), 422, "solver_unavailable", "torch")
