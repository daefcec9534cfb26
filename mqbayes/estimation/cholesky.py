"""Solving with EM's metric. It is small and mostly block diagonal, where LAPACK is slow."""

import numpy as np

from mqbayes.likelihood.compiled import kernel


@kernel
def _inverse_root(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of the lower Cholesky factor, and the column at which each of its rows starts."""
    n = len(matrix)
    root, out, starts = np.zeros((n, n)), np.zeros((n, n)), np.zeros(n, np.int64)
    for i in range(n):
        first = 0
        while first < i and matrix[i, first] == 0:
            first += 1
        starts[i], out[i, i] = first, 1.0
        for j in range(first, i + 1):
            rest = matrix[i, j]
            for a in range(first, j):
                rest -= root[i, a] * root[j, a]
            if j == i:
                root[i, i] = np.sqrt(max(rest, 1e-15 * matrix[i, i]))
            else:
                root[i, j] = factor = rest / root[j, j]
                starts[i] = min(starts[i], starts[j])
                for a in range(starts[j], j + 1):
                    out[i, a] -= factor * out[j, a]
        for a in range(starts[i], i + 1):
            out[i, a] /= root[i, i]
    return out, starts


@kernel
def solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """For a positive definite matrix."""
    (rows, starts), out = _inverse_root(matrix), np.zeros(len(vector))
    for i in range(len(vector)):
        along = 0.0
        for a in range(starts[i], i + 1):
            along += rows[i, a] * vector[a]
        for a in range(starts[i], i + 1):
            out[a] += along * rows[i, a]
    return out


@kernel
def invert(matrix: np.ndarray) -> np.ndarray:
    """For a positive definite matrix."""
    (rows, starts), out = _inverse_root(matrix), np.zeros(matrix.shape)
    for i in range(len(matrix)):
        for a in range(starts[i], i + 1):
            for b in range(starts[i], i + 1):
                out[a, b] += rows[i, a] * rows[i, b]
    return out
