"""A standardisation that gross errors cannot move, and the cells that it shows to be gross."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from mqbayes.errors import InputError
from mqbayes.panel.arrays import Outcome, Panel

NORMAL_MAD = 0.6745  # as MASS::rlm rounds it
GROSS = 10.0  # robust SDs of the residuals, random effects included
ABSURD = 100.0  # beyond the tail of any measurement


def _robust_basis(outcome: Outcome) -> Outcome:
    """Huber's regression by iterated least squares, from the median."""
    basis, y, x = outcome.basis, outcome.y, outcome.x @ outcome.basis.transform
    residual = y - np.median(y)
    for _ in range(30):
        if (scale := np.median(np.abs(residual)) / NORMAL_MAD) <= 1e-9 * basis.scale:
            raise InputError(
                f"Over half of the values of {outcome.name!r} are tied or fitted exactly, so its "
                "MAD is zero. Use scale='ml'."
            )
        weighted = x.T / np.maximum(np.abs(residual) / (1.345 * scale), 1)
        coefficients = np.linalg.solve(weighted @ x, weighted @ y)
        residual = y - x @ coefficients
    origin, spread = (
        basis.transform @ coefficients,
        np.median(np.abs(y - np.median(y))) / NORMAL_MAD,
    )
    level = basis.transform @ x.mean(axis=0) * np.median(y)
    null = linalg.solve_triangular(basis.transform, (level - origin) / scale)
    changes = {"origin": origin, "scale": float(scale), "null": null, "spread": float(spread)}
    return replace(outcome, basis=replace(basis, **changes))


def is_gross(outcome: Outcome, limit: float = GROSS) -> np.ndarray:
    """Under a robust basis, a mask of the cells that no random effect could explain."""
    return np.abs(outcome.y - outcome.x @ outcome.basis.origin) > limit * outcome.basis.scale


def without_absurd(outcome: Outcome) -> Outcome:
    """Huber's loss only bounds a cell's pull, and in a tail a few at that bound add up."""
    if (kept := ~is_gross(outcome, ABSURD)).all():
        return outcome
    cells = {n: getattr(outcome, n)[kept] for n in ("rows", "unit", "wave", "y", "x", "observed")}
    spread = outcome.spread and replace(outcome.spread, x=outcome.spread.x[kept])
    return replace(outcome, **cells, spread=spread, absurd=tuple(outcome.rows[~kept].tolist()))


def with_robust_bases(panel: Panel) -> Panel:
    """The panel standardised anew, less its absurd cells."""
    return replace(panel, outcomes=tuple(without_absurd(_robust_basis(o)) for o in panel.outcomes))


def without_gross(panel: Panel) -> Panel:
    """The panel with its gross cells left out of the likelihood."""
    return replace(panel, outcomes=tuple(replace(o, gross=is_gross(o)) for o in panel.outcomes))
