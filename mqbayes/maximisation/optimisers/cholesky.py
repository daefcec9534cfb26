"""Solving with EM's metric. It is small and mostly block diagonal, where LAPACK is slow."""

import math
from typing import NamedTuple

import numpy as np

from mqbayes.likelihood.vectors.compiled import inline, kernel, subroutine
from mqbayes.likelihood.vectors.references import Reference


class Factor(NamedTuple):
    """Room to factorise a matrix."""

    root: np.ndarray  # the lower Cholesky factor
    rows: np.ndarray  # its inverse
    starts: np.ndarray  # the column at which each row of the inverse starts

    @classmethod
    def of_size(cls, n: int) -> "Factor":
        return cls(np.empty((n, n)), np.empty((n, n)), np.empty(n, dtype=np.int64))


@subroutine
def _factorise(matrix: np.ndarray, factor: Factor) -> None:
    root, rows, starts = factor.root, factor.rows, factor.starts
    for i in range(len(matrix)):
        for j in range(i + 1):
            root[i, j], rows[i, j] = 0.0, 1.0 if i == j else 0.0
        first = 0
        while first < i and matrix[i, first] == 0:
            first += 1
        starts[i] = first
        for j in range(first, i + 1):
            rest = matrix[i, j]
            for a in range(first, j):
                rest -= root[i, a] * root[j, a]
            if j == i:
                root[i, i] = math.sqrt(max(rest, 1e-15 * matrix[i, i]))
            else:
                root[i, j] = multiple = rest / root[j, j]
                starts[i] = min(starts[i], starts[j])
                for a in range(starts[j], j + 1):
                    rows[i, a] -= multiple * rows[j, a]
        for a in range(starts[i], i + 1):
            rows[i, a] /= root[i, i]


@inline
def solve(matrix: np.ndarray, vector: np.ndarray, factor: Factor, out: np.ndarray) -> None:
    """For a positive definite matrix."""
    _factorise(matrix, factor)
    for i in range(len(vector)):
        along, out[i] = 0.0, 0.0
        for a in range(factor.starts[i], i + 1):
            along += factor.rows[i, a] * vector[a]
        for a in range(factor.starts[i], i + 1):
            out[a] += along * factor.rows[i, a]


@kernel
def _add_inverse(matrix: np.ndarray, factor: Factor, out: np.ndarray) -> None:
    _factorise(matrix, factor)
    for i in range(len(matrix)):
        for a in range(factor.starts[i], i + 1):
            for b in range(factor.starts[i], i + 1):
                out[a, b] += factor.rows[i, a] * factor.rows[i, b]


def invert(matrix: np.ndarray) -> np.ndarray:
    """For a positive definite matrix."""
    out = np.zeros(matrix.shape)
    _add_inverse(matrix, Reference(Factor.of_size(len(matrix))), out)
    return out
