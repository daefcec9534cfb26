"""A design whose random columns are not among its formula's.

With `y ~ bs(t)` and a random slope on t, the kernels need t as a column, and the user wants the
spline's coefficients. Both sets of columns span one space, so a matrix takes each to the other.
"""

from typing import NamedTuple

import numpy as np

from mqbayes.panel.basis import triangle

_SPANNED = 1e-9  # what is left of a column of unit length


class Recoding(NamedTuple):
    """From the expanded columns to the kernels', and from their coefficients to those reported."""

    columns: np.ndarray  # (expanded columns, the kernels')
    reporting: np.ndarray  # (reported coefficients, the kernels')
    reported: list[int]  # among the expanded columns
    expanded_names: list[str]


def combination(columns: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The matrix C with `columns @ C == targets`. What is only rounding in it is set to zero."""
    lengths = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    scaled = np.linalg.lstsq(columns / lengths, targets)[0]
    scaled[np.abs(scaled) < 1e-11 * np.linalg.norm(targets, axis=0)] = 0.0
    return scaled / lengths[:, None]


def _independent(columns: np.ndarray) -> list[int]:
    """Each column that adds something to those before it."""
    basis, kept = np.zeros((len(columns), 0)), []
    for j, column in enumerate(columns.T):
        rest = column - basis @ (column @ basis)
        rest -= basis @ (rest @ basis)  # twice is enough
        if np.linalg.norm(rest) > _SPANNED * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            kept.append(j)
    return kept


def recode(
    expanded: np.ndarray, names: list[str], shown: list[int], spare: list[int], varying: np.ndarray
) -> tuple[Recoding, list[int]] | None:
    """The recoding and its fixed columns; None if the user's own terms are collinear.

    `shown` orders the columns for a reader. `varying` gives the random and Markov columns, as
    combinations of the first few.
    """
    r = triangle(expanded)  # it has the same linear relations, in fewer rows
    needed = [j for j in range(len(names)) if j not in spare]
    kept = {(needed + spare)[j] for j in _independent(r[:, needed + spare])}
    n_varying, reported = varying.shape[1], [j for j in shown if j in kept]
    padded = np.vstack([varying, np.zeros((len(names) - len(varying), n_varying))])
    candidates = np.hstack([padded, np.eye(len(names))[:, sorted(kept)]])
    chosen = _independent(r @ candidates)
    if not kept >= set(needed) or chosen[:n_varying] != list(range(n_varying)):
        return None
    columns = candidates[:, chosen]
    recoding = Recoding(columns, combination(r[:, reported], r @ columns), reported, names)
    return recoding, [sorted(kept)[j - n_varying] for j in chosen[n_varying:]]
