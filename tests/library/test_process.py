"""The library is a good guest in its process. Each test has a fresh interpreter."""

import subprocess
import sys
from textwrap import dedent

import pytest

PRELUDE = """
import os, signal, sys, threading
import numpy as np
rng = np.random.default_rng(0)
matrix, signals = rng.standard_normal((64, 300)), rng.standard_normal((500, 64))
"""


def run(script):
    command = [sys.executable, "-c", PRELUDE + dedent(script)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_the_cpu_solvers_do_not_import_torch():
    run("""
        from sparsecode import Dictionary
        dictionary = Dictionary(matrix, device="cpu")
        for solver in "auto", "naive", "v0_blas":
            dictionary.decode(dictionary.encode(signals, 4, solver=solver))
        assert "torch" not in sys.modules
    """)


def test_without_torch_v0_says_what_it_needs():
    message = run("""
        import importlib.util
        find = importlib.util.find_spec
        importlib.util.find_spec = lambda name: None if name == "torch" else find(name)
        from sparsecode import Dictionary, Unavailable
        try:
            Dictionary(matrix).encode(signals, solver="v0")
        except Unavailable as error:
            print(error)
    """)
    assert "solver 'v0' needs torch" in message


def test_floating_point_modes_and_blas_threads_stay_as_they_were():
    run("""
        from threadpoolctl import threadpool_info

        def settings():
            # Subnormals vanish under flush-to-zero; the sums show the direction of rounding.
            tiny, one = np.array([5e-324, 1e-308]), np.array([1.0, -1.0, 1.0])
            sums = one + [1e-30, -1e-30, -1e-30]
            return (tiny * [3, 0.5]).tobytes(), sums.tobytes(), np.geterr(), threadpool_info()

        before = settings()
        from sparsecode import Dictionary, native
        for name in native.supported():
            os.environ["SPARSECODE_ISA"] = name
            for solver in "naive", "v0_blas":
                Dictionary(matrix, device="cpu").encode(signals, 8, solver=solver, threads=3)
        assert settings() == before
    """)


def test_a_child_forked_while_the_gram_matrix_is_built_can_encode():
    run("""
        from sparsecode import Dictionary
        from sparsecode.solvers.cpu import V0Blas

        expected = Dictionary(matrix).encode(signals, 8, solver="v0_blas", threads=4).to_dense()
        dictionary, prepare = Dictionary(matrix), V0Blas.prepare
        building, forked = threading.Event(), threading.Event()

        def held(*arguments):
            V0Blas.prepare = prepare
            building.set()
            forked.wait()
            return prepare(*arguments)

        def encode():
            return dictionary.encode(signals, 8, solver="v0_blas", threads=4).to_dense()

        V0Blas.prepare = held
        threading.Thread(target=encode).start()
        building.wait()
        if (child := os.fork()) == 0:
            signal.alarm(50)
            os._exit(0 if (encode() == expected).all() else 1)
        forked.set()
        assert os.waitpid(child, 0)[1] == 0
    """)


@pytest.mark.parametrize(("solver", "threads"), [("v0_blas", 1), ("naive", 2)])
def test_ctrl_c_ends_a_long_encode(solver, threads):
    """Left alone, this one call into the kernel would outlast the timeout many times."""
    outcome = run(f"""
        from sparsecode import Dictionary
        signal.signal(signal.SIGINT, signal.default_int_handler)
        dictionary = Dictionary(rng.standard_normal((2000, 2100), np.float32))
        signals = rng.standard_normal((8000, 2000), np.float32)
        options = dict(solver="{solver}", threads={threads})
        before = dictionary.encode(signals[0], 3, **options).to_dense()
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            dictionary.encode(signals, 2000, **options)
        except KeyboardInterrupt:
            print("interrupted")
        assert (dictionary.encode(signals[0], 3, **options).to_dense() == before).all()
    """)
    assert outcome == "interrupted"
