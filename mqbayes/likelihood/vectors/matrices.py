"""Small matrices with a value for each lane, held as (rows, columns, LANES)."""

import numpy as np

from mqbayes.likelihood.vectors.compiled import inline
from mqbayes.likelihood.vectors.simd import get, put, splat, sqrt

PLAIN, LEFT, RIGHT = 0, 1, 2  # which factor of a product is transposed


@inline
def clear(out: np.ndarray) -> None:
    """Set to zero."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            put(out, (i, j), 0.0)


@inline
def add_product(out: np.ndarray, factor: float, a: np.ndarray, b: np.ndarray, turn: int) -> None:
    """`out += factor * a @ b`, with one of them transposed if `turn` says so."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = splat(0.0)
            for n in range(a.shape[0 if turn == LEFT else 1]):
                left = get(a, (n, i) if turn == LEFT else (i, n))
                total += left * get(b, (j, n) if turn == RIGHT else (n, j))
            put(out, (i, j), get(out, (i, j)) + total * factor)


@inline
def product(out: np.ndarray, a: np.ndarray, b: np.ndarray, turn: int) -> None:
    """`out = a @ b`, likewise."""
    clear(out)
    add_product(out, 1.0, a, b, turn)


@inline
def inverse_root(matrix: np.ndarray, out: np.ndarray) -> None:
    """The upper triangular C with C @ C.T = inv(matrix). `matrix` becomes its Cholesky factor."""
    clear(out)
    for j in range(len(matrix)):
        for i in range(j + 1):
            rest = get(matrix, (j, i))
            for n in range(i):
                rest -= get(matrix, (j, n)) * get(matrix, (i, n))
            put(matrix, (j, i), sqrt(rest) if i == j else rest * get(out, (i, i)))
        put(out, (j, j), 1.0 / get(matrix, (j, j)))
        for i in range(j):
            rest = splat(0.0)
            for n in range(i, j):
                rest -= get(out, (i, n)) * get(matrix, (j, n))
            put(out, (i, j), rest * get(out, (j, j)))
