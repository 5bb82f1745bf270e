"""Every pursuit the plain way, in float64 or complex128, on `lstsq` and `nnls`."""

import numpy as np
from scipy.optimize import nnls


def pursue(matrix, group, most, targets, selection="omp", nonnegative=False, normalize=True):
    """`group` has a signal in each column. The support, and the coefficients after each step."""
    lengths, support, path = np.linalg.norm(matrix, axis=0), [], []
    residuals = group
    while len(support) < most and (np.linalg.norm(residuals, axis=0) > targets).any():
        correlations = matrix.conj().T @ residuals
        scores = correlations[:, 0] if nonnegative else np.linalg.norm(correlations, axis=1)
        scale = lengths if normalize else np.sign(lengths)
        if selection == "ols":
            basis = np.linalg.qr(matrix[:, support])[0]
            scale = np.linalg.norm(matrix - basis @ (basis.conj().T @ matrix), axis=0)
        scores = np.where(scale > 1e-9, scores, 0) / np.maximum(scale, 1e-9)
        if scores.max() < 1e-9:
            break
        support.append(int(scores.argmax()))
        if nonnegative:
            x = nnls(matrix[:, support], group[:, 0])[0]
            support, x = (
                [j for j, value in zip(support, x, strict=True) if value > 0],
                x[x > 0, None],
            )
        else:
            x = np.linalg.lstsq(matrix[:, support], group)[0]
        residuals = group - matrix[:, support] @ x
        path.append(x)
    return support, path


def assert_follows(
    matrix, signals, codes, n_nonzero_coefs=None, max_relative_residual=0, **options
):
    """For problems with no near-ties."""
    tolerance = 3000 * np.finfo(codes.coefficients.dtype).eps
    matrix, signals = (np.asarray(a, np.result_type(a, float)) for a in (matrix, signals))
    mask = np.broadcast_to(options.pop("mask", True), signals.shape).astype(bool)
    labels = np.asarray(options.pop("groups", range(len(signals))))
    with_path = options.pop("return_path", False)
    most = np.broadcast_to(
        min(matrix.shape) if n_nonzero_coefs is None else n_nonzero_coefs, len(labels)
    )
    assert len(codes) == len(signals)
    for label in set(labels.tolist()):
        members = np.flatnonzero(labels == label)
        seen = mask[members[0]]
        atoms, group = matrix[seen], signals[members][:, seen].T
        targets = np.linalg.norm(group, axis=0) * max(max_relative_residual, 1e-9)
        support, path = pursue(atoms, group, most[members].min(), targets, **options)
        for column, b in enumerate(members):
            rows, y = slice(*codes.indptr[b : b + 2]), group[:, column]
            x = path[-1][:, column] if path else np.empty(0)
            assert codes.indices[rows].tolist() == support, f"signal {b}"
            near = {"atol": tolerance * np.abs(x).max(initial=0), "rtol": 0}
            np.testing.assert_allclose(codes.coefficients[rows], x, **near)
            norm = np.linalg.norm(y - atoms[:, support] @ x)
            assert abs(codes.residual_norms[b] - norm) <= tolerance / 100 * np.linalg.norm(y)
            full = "sparsity" if len(support) == most[members].min() else "exhausted"
            assert codes.stop_reasons[b] == ("residual" if norm <= targets[column] else full)
            for step, earlier in enumerate(path if with_path else []):
                np.testing.assert_allclose(
                    codes.path_of(b)[step, : step + 1], earlier[:, column], **near
                )
