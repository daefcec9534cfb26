"""From a first stage's parameters to each outcome's second-stage regression."""

from collections.abc import Iterable, Sequence

import numpy as np

from mqbayes.likelihood.likelihood import Likelihood
from mqbayes.tails.posterior.atoms import Rows, atoms_of, over_cells
from mqbayes.tails.posterior.error_shape import tilted
from mqbayes.tails.regression import Regression

_NARROW = 0.5  # the widest interval that shows the errors' shape, in SDs of the outcome's residuals


def _shows_shape(cells: Rows, likelihood: Likelihood) -> bool:
    """Whether the cells are nearly points, and a unit's cells share their nodes."""
    if (rule := likelihood.quadrature) is None:
        return False
    is_fine = cells.margins is None or cells.margins.sum(axis=1).max() < _NARROW
    return is_fine and (rule.per_axis > 1 or likelihood.layout.n_random == 1)


def regressions_of(
    rows: Sequence[Rows],
    likelihood: Likelihood,
    theta: np.ndarray,
    is_robust: bool,
    gammas: Iterable[np.ndarray] = (),
) -> list[Regression]:
    """Tilts are fitted, unless `gammas` holds one for each outcome that has one."""
    parts, given, found = likelihood.layout.parts(theta), iter(gammas), []
    for h, (cells, atoms) in enumerate(zip(rows, atoms_of(rows, likelihood, theta), strict=True)):
        scales, tilt = np.exp(parts.log_scale[h] + cells.z @ parts.spread[h]), None
        if _shows_shape(cells, likelihood):
            atoms, tilt = tilted(atoms, scales, likelihood.shape, next(given, None))
        if cells.margins is not None:
            atoms = over_cells(atoms, cells.margins, scales, likelihood.shape)
        over_nodes = likelihood.layout.n_normal > 0 or cells.margins is not None
        found.append(Regression(atoms, cells.x, over_nodes, is_robust, tilt))
    return found
