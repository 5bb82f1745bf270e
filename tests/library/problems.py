"""Seeded problems, from easy to hostile. A matrix is M × N and signals are B × M."""

import numpy as np


def gaussian(rng, m, n):
    return rng.standard_normal((m, n))


def uneven(rng, m, n):
    """Lengths over twelve orders of magnitude, and some of zero."""
    return gaussian(rng, m, n) * 10 ** rng.uniform(-6, 6, n) * (rng.random(n) > 0.1)


def cosines(rng, m, n):
    """The overcomplete DCT."""
    return np.cos(np.outer(np.arange(m) + 0.5, np.arange(n)) * np.pi / n)


def positive(rng, m, n):
    return rng.random((m, n)) + 10 ** rng.uniform(-1, 2)


def clustered(rng, m, n):
    """Near copies of a few atoms, from clearly apart to equal within rounding."""
    centres = gaussian(rng, m, max(n // 8, 1))
    copies = centres[:, rng.integers(centres.shape[1], size=n)]
    return copies + gaussian(rng, m, n) * 10 ** rng.uniform(-17, -1, n)


def crowded(rng, m, n):
    """Atoms so close together that 16 bits cannot rank them, though float32 can."""
    centres = gaussian(rng, m, max(n // 16, 1))
    return centres[:, rng.integers(centres.shape[1], size=n)] + 3e-4 * gaussian(rng, m, n)


def low_rank(rng, m, n):
    rank = max(min(m, n) // 3, 1)
    return gaussian(rng, m, rank) @ gaussian(rng, rank, n)


def ternary(rng, m, n):
    """Full of exact ties, copies and exact dependence."""
    return rng.integers(-1, 2, (m, n)) * (rng.random((m, n)) < 3 / m) * 1.0


def spiky(rng, m, n):
    """One entry dwarfs the rest, which 16 bits round away."""
    matrix = gaussian(rng, m, n) * 10 ** rng.uniform(-6, -3)
    matrix[rng.integers(m, size=n), np.arange(n)] = 1
    return matrix


def level(rng, m, n):
    """Constant but for a few entries, so the roundings in a long sum all lean the same way."""
    return rng.uniform(0.5, 1, n) + (rng.random((m, n)) < 2 / m) * 10 ** rng.uniform(-5, 0, n)


def bumps(rng, m, n):
    """Shifts of one smooth bump, which are very ill-conditioned together."""
    gaps = np.linspace(0, 1, m)[:, None] - np.linspace(0, 1, n)
    return np.exp(-np.minimum((gaps / rng.uniform(0.02, 0.2)) ** 2, 50))


KINDS = (
    gaussian,
    uneven,
    cosines,
    positive,
    clustered,
    crowded,
    low_rank,
    ternary,
    spiky,
    level,
    bumps,
)


def signals_for(rng, matrix, count):
    """Sums of a few atoms, some exact and some with noise, from faint to overwhelming."""
    m, n = matrix.shape
    atoms = matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    weights = gaussian(rng, count, n) * (rng.random((count, n)) < 4 / n)
    weights[1::4] = np.sign(weights[1::4])
    weights[2::4] *= 10 ** rng.uniform(-5, 0, weights[2::4].shape)
    noise = rng.choice([0, 1e-10, 1e-5, 1e-2, 1, 100], (count, 1))
    return weights @ atoms.T + noise * gaussian(rng, count, m)


def problem(kind, m, n, count, dtype, seed=0):
    rng = np.random.default_rng([seed, m, n])
    matrix = kind(rng, m, n)
    return matrix.astype(dtype), signals_for(rng, matrix, count).astype(dtype)


def spectra(m, n, count, seed=0):
    """In float32: variations on three smooth materials, and noisy mixtures of them."""
    rng = np.random.default_rng([seed, m, n])
    bands = np.linspace(0, 1, m)[:, None]
    materials = 0.2 + np.exp(-(((bands - [0.2, 0.5, 0.9]) / 0.3) ** 2))
    ripples = np.cos(np.pi * bands * np.arange(1, 30)) / np.arange(1, 30) ** 2
    library = materials[:, np.arange(n) % 3] + 0.05 * ripples @ gaussian(rng, 29, n)
    library += 1e-4 * gaussian(rng, m, n)
    pixels = rng.dirichlet(np.full(n, 0.05), count) @ library.T + 2e-3 * gaussian(rng, count, m)
    return library.astype("float32"), pixels.astype("float32")


def noise(m, n, count, dtype="float64"):
    """Gaussian atoms and signals: no ties, and no early exact fit."""
    rng = np.random.default_rng([m, n])
    return gaussian(rng, m, n).astype(dtype), gaussian(rng, count, m).astype(dtype)


def bits(codes):
    arrays = codes.indptr, codes.indices, codes.coefficients, codes.residual_norms
    return [array.tobytes() for array in (*arrays, codes.stop_reasons)]
