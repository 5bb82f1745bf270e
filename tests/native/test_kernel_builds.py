"""The kernel is right, and clean under sanitizers, in builds that Python does not load here.

On Debian these need clang, g++-aarch64-linux-gnu, qemu-user and libsimde-dev.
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
from scipy import sparse

from sparsecode import machine, native
from sparsecode.algorithms import ALGORITHMS
from sparsecode.algorithms.base import GROUPS, MASK, NONNEGATIVE, OLS, PATH
from sparsecode.atoms import Atoms
from sparsecode.codes import Codes, Stop
from sparsecode.options import ENCODE_OPTIONS
from sparsecode.problem import Problem
from tests.algorithms.problems import random_problem
from tests.algorithms.reference import CHECKS
from tests.library.problems import KINDS, bits, noise, problem, spectra
from tests.pursuits.reference import assert_follows
from tests.pursuits.test_library import ALLOWED, make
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
    # The nearest to an ARM Mac. tests/install/test_platforms.py has clang on this processor.
    "clang-aarch64": Build(16, "-static --target=aarch64-linux-gnu", "clang++", ("qemu-aarch64",)),
}


def reason_to_skip(name):
    for tool in BUILDS[name].compiler, *BUILDS[name].runner:
        if not shutil.which(tool):
            return f"{tool} is not installed"
    if name == "clang-aarch64" and not shutil.which(BUILDS["aarch64"].compiler):
        return "clang needs the libraries of g++-aarch64-linux-gnu"
    if name.endswith("aarch64"):
        return "a native build covers it" if platform.machine() == "aarch64" else None
    if name != "emulated-avx512":
        return None if name in native.supported() else f"this processor lacks {name}"
    if "avx2" not in native.supported():
        return "the emulation needs AVX2"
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
    shapes = [
        (1, 1),
        (2, 65),
        (15, 17),
        (17, 130),
        (63, 2),
        (65, 300),
        (257, 63),
        (1100, 20),
        (9, 800),
    ]
    rng = np.random.default_rng(0)
    for dtype in "float32", "float64":
        problems = [noise(m, n, 7, dtype) for m, n in shapes]
        problems += [problem(kind, 21, 270, 8, dtype) for kind in KINDS]
        problems += [[array.astype(dtype) for array in spectra(33, n, 5)] for n in (70, 2049)]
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


def solve(driver, problems):
    """For each problem, the codes with a Gram matrix and the codes without."""
    build, program = driver
    posed = [pose(*case) for case in problems]
    request = b"".join(array.tobytes() for each in posed for array in to_arrays(each))
    output = io.BytesIO(run([*build.runner, program], input=request))
    assert output.read(1)[0] == build.vector_bytes
    return [[each.assemble([read_codes(output, each)]) for _ in range(2)] for each in posed]


def pose(matrix, signals, options):
    options = dict(options)
    atoms = Atoms(matrix, 1, "columns", normalize=options.pop("normalize", True))
    posed = Problem.from_input(atoms, signals, ENCODE_OPTIONS.check(options))
    posed.options |= {
        name: np.broadcast_to(rule, len(posed))
        for name, rule in posed.options.items()
        if not rule.ndim
    }
    return posed


def to_arrays(posed):
    atoms, features, options = posed.atoms, posed.method.features, posed.options
    rows = np.ldexp(atoms.values, atoms.exponents[:, None])
    by_rows = atoms.signal_length % 4 == 1
    header = [*rows.T.shape, len(posed), rows.itemsize, by_rows, atoms.normalize]
    header += [OLS in features, NONNEGATIVE in features, atoms.width]
    header += [MASK in features, GROUPS in features, PATH in features]
    header += [list(ALGORITHMS).index(posed.method.algorithm.name), "exclude" in options]
    yield from (
        np.array(header, np.int64),
        rows if by_rows else rows.T,
        posed.signals,
        *posed.rules,
    )
    if MASK in features:
        yield options["mask"].repeat(atoms.width, axis=1)
    if GROUPS in features:
        yield options["group_starts"]
    yield from (
        options[name] for name in ("exclude", "alpha", "l2", "max_steps") if name in options
    )


def read_codes(output, posed):
    def take(dtype, size):
        return np.frombuffer(output.read(size * np.dtype(dtype).itemsize), dtype)

    count, dtype, most = len(posed), posed.atoms.dtype, posed.options["max_atoms"]
    indptr = take(np.int64, count + 1)
    codes = take(np.int32, indptr[-1]), take(dtype, indptr[-1])
    norms, stops = take(np.float64, count), take(np.uint8, count)
    stops = np.where(stops == Stop.OUT_OF_DIGITS, Stop.EXHAUSTED, stops).astype(np.uint8)
    path = take(dtype, (most * (most + 1) // 2).sum()) if PATH in posed.method.features else None
    return Codes(indptr, *codes, norms, stops, posed.atoms.count, "", path)


@pytest.fixture(scope="module")
def programs(tmp_path_factory, long):
    """Starts all compilers, so that they run side by side."""
    folder = tmp_path_factory.mktemp("builds")

    def compile_driver(name):
        flags = f"{COMMON} {BUILDS[name].flags}".split()
        sources = "driver.cpp", KERNEL / "kernel.cpp", KERNEL / "learning.cpp"
        run([BUILDS[name].compiler, *flags, "-I", KERNEL, *sources, "-o", folder / name], cwd=HERE)
        return folder / name

    with ThreadPoolExecutor(machine.cores()) as pool:
        yield {
            name: pool.submit(compile_driver, name)
            for name in BUILDS
            if (long or name == native.supported()[0]) and not reason_to_skip(name)
        }


def marks_for(name):
    """Each build takes a while to compile, so a quick run has only this processor's best."""
    marks = [] if name == native.supported()[0] else [pytest.mark.long]
    return marks + [pytest.mark.hardware] * ("avx" in name and bool(marks))


@pytest.fixture(params=[pytest.param(name, marks=marks_for(name)) for name in BUILDS])
def driver(request, programs):
    if request.param not in programs:
        pytest.skip(reason_to_skip(request.param))
    return BUILDS[request.param], programs[request.param].result()


def test_the_build_computes_omp(driver):
    problems = list(cases())
    for (matrix, signals, options), both in zip(problems, solve(driver, problems), strict=True):
        assert bits(both[0]) == bits(both[1])
        assert_is_omp(matrix, signals, both[0], **options)


def test_the_build_computes_the_other_pursuits(driver):
    problems = [make(each, dtype) for each in ALLOWED for dtype in ("float32", "float64")]
    problems = [(a, y, options | {"n_nonzero_coefs": 6}) for a, y, options in problems]
    for (matrix, signals, options), both in zip(problems, solve(driver, problems), strict=True):
        for codes in both:
            assert_follows(matrix, signals, codes, **options)


def test_the_other_pursuits_report_their_real_residuals_on_hard_cases(driver):
    problems = [
        (matrix, signals, {"n_nonzero_coefs": 10, **options})
        for matrix, signals, _ in cases()
        for options in (
            {"selection": "ols", "return_path": True},
            {"nonnegative": True},
            {"mask": np.arange(signals.size).reshape(signals.shape) % 3 > 0},
            {"groups": np.arange(len(signals)) // 3},
        )
        if matrix.size < 6000
    ]
    for (matrix, signals, options), both in zip(problems, solve(driver, problems), strict=True):
        wide, eps = matrix.astype(np.longdouble), np.finfo(matrix.dtype).eps
        for codes in both:
            residuals = (signals - codes.to_dense() @ wide.T) * options.get("mask", 1)
            sizes = abs(signals) + abs(codes.to_dense()) @ abs(wide.T)
            errors = abs(np.linalg.norm(residuals, axis=1) - codes.residual_norms)
            assert (errors <= 32 * eps * np.linalg.norm(sizes, axis=1)).all()


@pytest.mark.parametrize("algorithm", CHECKS)
def test_the_build_computes_the_other_algorithms(driver, algorithm):
    problems = [random_problem(algorithm, seed) for seed in range(1000, 1060)]
    named = [(a, y, options | {"algorithm": algorithm}) for a, y, options in problems]
    unfinished = 0
    for (matrix, signals, options), both in zip(problems, solve(driver, named), strict=True):
        assert bits(both[0]) == bits(both[1])
        if algorithm == "simplex" and "exhausted" in both[0].stop_reasons:
            unfinished += 1  # Python would solve it again, around the atoms' centre.
        else:
            CHECKS[algorithm](matrix, signals, both[0], **options)
    assert unfinished < 15


@pytest.mark.parametrize("count", [0, 300])
def test_the_build_shares_a_batch_among_threads(driver, count):
    matrix, signals = noise(40, 200, count, "float32")
    ((codes, _),) = solve(driver, [(matrix, signals, {"n_nonzero_coefs": 10})])
    assert_is_omp(matrix, signals[-5:], codes[-5:], n_nonzero_coefs=10)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_build_flags_what_it_cannot_answer(driver, dtype):
    top = np.finfo(dtype).max
    signals = np.array([[np.nan, 1], [1, -np.inf], [top, top], [1, 0]], dtype)
    ((codes, _),) = solve(driver, [(np.eye(2, dtype=dtype) / 4, signals, {"n_nonzero_coefs": 2})])
    expected = [Stop.NOT_FINITE, Stop.NOT_FINITE, Stop.OVERFLOW, Stop.RESIDUAL]
    assert codes.stop_numbers.tolist() == expected


def updated_atoms(atoms, with_codes, with_signals, nonnegative):
    """One sweep of block coordinate descent, in float64."""
    atoms = atoms.astype(np.float64)
    for j in np.flatnonzero(with_codes.diagonal()):
        fit = with_signals[j] - with_codes[j] @ atoms + with_codes[j, j] * atoms[j]
        fit = fit.clip(0) if nonnegative else fit
        if fit.any():
            atoms[j] = fit / np.linalg.norm(fit)
    return atoms


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_build_updates_atoms(driver, dtype):
    build, program = driver
    rng = np.random.default_rng(0)
    for m, n, count, nonnegative in (1, 1, 3, 0), (17, 7, 40, 1), (33, 50, 9, 0), (70, 61, 3000, 0):
        atoms = rng.standard_normal((n, m)).astype(dtype)
        atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
        dense = rng.standard_normal((count, n)) * (rng.random((count, n)) < 6 / n)
        signals = (dense @ atoms + rng.standard_normal((count, m)) / 10).astype(dtype)
        codes = sparse.csr_array(dense.astype(dtype))
        header = np.array([m, n, count, atoms.itemsize, nonnegative], np.int64)
        rows = codes.indptr.astype(np.int64), codes.indices.astype(np.int32), codes.data
        request = b"".join(array.tobytes() for array in (header, atoms, signals, *rows))

        output = io.BytesIO(run([*build.runner, program, "learn"], input=request)[1:])

        with_codes = np.frombuffer(output.read(8 * n * n)).reshape(n, n)
        with_signals = np.frombuffer(output.read(8 * n * m)).reshape(n, m)
        wide = codes.toarray().astype(np.float64)
        np.testing.assert_allclose(with_codes, wide.T @ wide, atol=1e-10)
        np.testing.assert_allclose(with_signals, wide.T @ signals, atol=1e-10)
        np.testing.assert_allclose(
            np.frombuffer(output.read(), dtype).reshape(n, m),
            updated_atoms(atoms, with_codes, with_signals, nonnegative),
            atol=1000 * np.finfo(dtype).eps,
        )
