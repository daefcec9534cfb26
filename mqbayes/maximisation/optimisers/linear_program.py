"""The exact M-step of the quantile loss: weighted quantile regression by linear programming."""

import numpy as np
from scipy import optimize

from mqbayes.likelihood.likelihood import Likelihood

_NEGLIGIBLE = 1e-10  # of weighted check loss


def _solve(x: np.ndarray, residual: np.ndarray, weight: np.ndarray, q: float) -> np.ndarray | None:
    """Minimise the weighted check loss of `residual - x @ step`, through the dual program."""
    result = optimize.linprog(
        -residual * 1e3,  # the solver's tolerances are absolute, and these residuals are small
        A_eq=x.T,
        b_eq=np.zeros(x.shape[1]),
        bounds=np.outer(weight, [q - 1, q]),
        method="highs-ds",
        options={"presolve": False},
    )
    return -result.eqlin.marginals / 1e3 if result.success else None


def exact_step(
    residual: np.ndarray, design: np.ndarray, weight: np.ndarray, at: np.ndarray, q: float
) -> np.ndarray | None:
    """The best change in one outcome's coefficients, of which class j uses those at `at[j]`.

    The stacked problem is never formed. As in Portnoy and Koenker (1997), only the (cell, class)
    pairs with residuals near zero enter the program; the others are pooled by sign, and any that
    turns out to change sign is brought in. Arrays are (rows, classes or terms, lanes).
    """
    size, weight = at.max() + 1, weight * design.any(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        distance = np.where(weight > 0, np.abs(residual) / weight, np.inf).ravel()
    near = np.zeros(residual.shape, dtype=bool)
    count = min(12 * size, distance.size)
    near.flat[np.argpartition(distance, count - 1)[:count]] = True
    positive = residual > 0
    while True:
        row, kind, lane = np.nonzero(near)
        x = np.zeros((len(row) + 2, size))
        np.put_along_axis(x[:-2], at[kind], design[row, :, lane], axis=1)
        pooled = []
        for side, mask in enumerate((positive, ~positive)):
            far = weight * (mask & ~near)
            np.add.at(x[side - 2], at, (far @ design.transpose(0, 2, 1)).sum(axis=0))
            pooled.append(np.vdot(far, residual))
        step = _solve(x, np.append(residual[near], pooled), np.append(weight[near], [1, 1]), q)
        if step is None:
            return None
        moved = residual - step[at] @ design
        crossed = ((moved > 0) != positive) & ~near
        if np.vdot(weight[crossed], np.abs(moved[crossed])) <= _NEGLIGIBLE:
            return step
        crossers = np.flatnonzero(crossed)
        near.flat[crossers[np.argsort(distance[crossers])[: 2 * len(row)]]] = True


def exact_coefficients(likelihood: Likelihood, theta: np.ndarray, q: float) -> np.ndarray | None:
    """Maximise EM's function over all coefficients and support points. None if the solver fails."""
    data, layout = likelihood.data, likelihood.layout
    posterior = likelihood.tiled_posterior(theta)
    if layout.states > 1:
        weight = posterior.reshape(-1, *posterior.shape[2:])
    else:
        weight = data.by_row(posterior[:, 0])
    theta, spread = theta.copy(), layout.parts(theta).spread
    for h in range(layout.n_outcomes):
        block = slice(*layout.outcome_at[h : h + 2])
        at = layout.class_positions(h) - block.start
        design, narrowing = data.design(h), np.exp(-spread[h] @ data.spread_design(h))
        residual = data.outcome(h)[:, None] - theta[block][at] @ design
        step = exact_step(residual, design, weight * narrowing[:, None], at, q)
        if step is None:
            return None
        theta[block] += step
    return theta
