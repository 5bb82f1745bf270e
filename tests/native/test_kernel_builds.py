"""The kernel is right, and clean under sanitizers, in builds that Python does not load here.

On Debian these need g++-aarch64-linux-gnu, qemu-user and libsimde-dev.
"""

import io
import os
import platform
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from sparsecode import machine, native
from sparsecode.codes import Codes, Stop, part_of
from tests.library.problems import KINDS, bits, noise, problem
from tests.reference import assert_is_omp

HERE = Path(__file__).parent
KERNEL = HERE.parents[1] / "solver/sparsecode/native/kernel"
COMPILER = os.environ.get("CXX", "c++")
COMMON = "-std=c++17 -O1 -ffp-contract=off -pthread -Wall -Wextra -Werror -Wno-psabi"
# Inlining would make a sanitized build take several times as long.
SANITIZE = (
    "-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all "
    "-Dalways_inline=unused -fno-inline"
)


@dataclass(frozen=True)
class Build:
    vector_bytes: int
    flags: str
    compiler: str = COMPILER
    runner: tuple[str, ...] = ()


BUILDS = {
    "emulated-avx512": Build(64, f"{SANITIZE} -mavx2 -mfma -include emulated_avx512.h"),
    "avx512": Build(
        64, f"{SANITIZE} -mfma -mavx512f -mavx512bw -mavx512dq -mavx512vl -mavx512vnni"
    ),
    "avx2": Build(32, f"{SANITIZE} -mavx2 -mfma"),
    "baseline": Build(16, SANITIZE),
    "aarch64": Build(16, "-static", "aarch64-linux-gnu-g++", ("qemu-aarch64",)),
}


def reason_to_skip(name, long):
    if not long and name != native.supported()[0]:
        return "each build takes a while to compile; run with --long"
    for tool in BUILDS[name].compiler, *BUILDS[name].runner:
        if not shutil.which(tool):
            return f"{tool} is not installed"
    if name == "aarch64":
        return "the baseline build covers it" if platform.machine() == "aarch64" else None
    if name != "emulated-avx512":
        return None if name in native.supported() else f"this processor lacks {name}"
    if native.supported()[0] != "avx2":
        return "only a processor with AVX2 and no AVX-512 emulates AVX-512"
    probe = [COMPILER, "-E", "-xc++", "-include", "simde/x86/avx512/dpwssd.h", os.devnull]
    if subprocess.run(probe, capture_output=True).returncode:
        return "SIMDe (libsimde-dev) is not installed"
    return None


def run(command, **options):
    done = subprocess.run(command, capture_output=True, timeout=600, **options)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def cases():
    """Each is a matrix, signals, and the options for `assert_is_omp`."""
    shapes = [(1, 1), (2, 65), (15, 17), (17, 130), (63, 2), (65, 300), (257, 63), (1100, 20)]
    rng = np.random.default_rng(0)
    for dtype in "float32", "float64":
        problems = [noise(m, n, 7, dtype) for m, n in shapes]
        problems += [problem(kind, 21, 270, 8, dtype) for kind in KINDS]
        matrix, signals = noise(9, 20, 4, dtype)
        reach = np.finfo(dtype).maxexp - 20
        problems.append((matrix, np.ldexp(signals, [[-reach], [0], [1], [reach]])))
        problems.append((0 * matrix, signals))
        for number, (matrix, signals) in enumerate(problems):
            most = rng.choice([0, 3, 20, 36], len(signals), p=[0.1, 0.3, 0.3, 0.3])
            yield (
                matrix,
                signals,
                {
                    "n_nonzero_coefs": np.minimum(most, min(matrix.shape)).astype(np.int32),
                    "max_residual": rng.choice([0, 0, 1e-3], len(signals)),
                    "max_relative_residual": rng.choice([0, 0, 0.3], len(signals)),
                    "normalize": number % 3 > 0,
                },
            )


def plain_rules(count, most):
    return {
        "n_nonzero_coefs": np.full(count, most, np.int32),
        "max_residual": np.zeros(count),
        "max_relative_residual": np.zeros(count),
        "normalize": True,
    }


def solve(driver, problems):
    """The codes for each problem, which must be the same with and without the Gram matrix."""
    build, program = driver
    request = b"".join(array.tobytes() for case in problems for array in to_arrays(*case))
    output = io.BytesIO(run([*build.runner, program], input=request))
    assert output.read(1)[0] == build.vector_bytes
    for matrix, signals, _ in problems:
        with_gram, without = (read_codes(output, matrix, len(signals)) for _ in range(2))
        if with_gram._stops.max(initial=0) <= Stop.EXHAUSTED:
            assert bits(with_gram) == bits(without)
        yield with_gram


def to_arrays(matrix, signals, options):
    *rules, normalize = options.values()
    by_rows = len(matrix) % 4 == 1
    header = np.array([*matrix.shape, len(signals), matrix.itemsize, by_rows, normalize], np.int64)
    return header, matrix.T if by_rows else matrix, signals, *rules


def read_codes(output, matrix, count):
    def take(dtype, size):
        return np.frombuffer(output.read(size * np.dtype(dtype).itemsize), dtype)

    indptr = take(np.int64, count + 1)
    codes = take(np.int32, indptr[-1]), take(matrix.dtype, indptr[-1])
    norms, stops = take(np.float64, count), take(np.uint8, count)
    stops = np.where(stops == Stop.OUT_OF_DIGITS, Stop.EXHAUSTED, stops)
    return Codes(indptr, *codes, norms, stops, matrix.shape[1], "")


@pytest.fixture(scope="module")
def programs(tmp_path_factory, long):
    """Starts all compilers, so that they run side by side."""
    folder = tmp_path_factory.mktemp("builds")

    def compile_driver(name):
        flags = f"{COMMON} {BUILDS[name].flags}".split()
        sources = "driver.cpp", KERNEL / "kernel.cpp"
        run([BUILDS[name].compiler, *flags, "-I", KERNEL, *sources, "-o", folder / name], cwd=HERE)
        return folder / name

    with ThreadPoolExecutor(machine.cores()) as pool:
        yield {
            name: pool.submit(compile_driver, name)
            for name in BUILDS
            if not reason_to_skip(name, long)
        }


@pytest.fixture(params=BUILDS)
def driver(request, programs, long):
    if request.param not in programs:
        pytest.skip(reason_to_skip(request.param, long))
    return BUILDS[request.param], programs[request.param].result()


def test_the_build_computes_omp(driver):
    problems = list(cases())
    for (matrix, signals, options), codes in zip(problems, solve(driver, problems), strict=True):
        assert_is_omp(matrix, signals, codes, **options)


@pytest.mark.parametrize("count", [0, 300])
def test_the_build_shares_a_batch_among_threads(driver, count):
    matrix, signals = noise(40, 200, count, "float32")
    (codes,) = solve(driver, [(matrix, signals, plain_rules(count, 10))])
    last = part_of(codes, max(count - 5, 0), count)
    assert_is_omp(matrix, signals[-5:], last, n_nonzero_coefs=10)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_build_flags_what_it_cannot_answer(driver, dtype):
    top = np.finfo(dtype).max
    signals = np.array([[np.nan, 1], [1, -np.inf], [top, top], [1, 0]], dtype)
    (codes,) = solve(driver, [(np.eye(2, dtype=dtype) / 4, signals, plain_rules(4, 2))])
    assert codes._stops.tolist() == [Stop.NOT_FINITE, Stop.NOT_FINITE, Stop.OVERFLOW, Stop.RESIDUAL]
