"""Trouble with outcomes whose values are tied: locking on to them, and levels inside a bound."""

import numpy as np

from mqbayes.inference.estimate import Estimate
from mqbayes.inference.trouble import Trouble
from mqbayes.panel.arrays import Outcome, Panel

_COHERENT = 0.5
_RESOLVED = 0.01


def _step(y: np.ndarray) -> float | None:
    """The spacing of an even lattice on which the values lie, many to each point."""
    if 2 * len(values := np.unique(y)) > len(y):
        return None
    steps = (values - values[0]) / np.diff(values).min()
    return float(np.diff(values).min()) if np.abs(steps - steps.round()).max() < 1e-4 else None


def locking(fit: Estimate, h: int, step: float) -> tuple[float, float]:
    """Two measures from 0 to 1, both of which are high when a fit has locked on to a lattice.

    The first is whether the fitted values fall at one point between lattice values, and the second
    whether the working density is narrow enough to tell such points apart. Each is the size of a
    characteristic function at the lattice's frequency.
    """
    outcome, frequency = fit.panel.outcomes[h], 2j * np.pi / step
    shares = fit.posterior()[outcome.unit, outcome.wave if fit.states > 1 else 0]
    locations = outcome.x @ fit.quantities.tables(fit.theta)[h].T
    phases = (np.exp(frequency * locations) * shares.reshape(locations.shape)).sum(axis=1)
    low, high = fit.loss.quantiles(np.array([1e-6, 1 - 1e-6]))
    u = np.linspace(low, high, 20_001)
    scale, density = fit.scale.iloc[h], np.exp(-fit.loss.shape().rho(u))
    resolved = abs(np.exp(frequency * scale * u) @ density / density.sum()) * (scale < 10 * step)
    return float(abs(phases.mean())), float(resolved)


def _advice(outcome: Outcome, step: float) -> str:
    low, high = outcome.y.min() + 0.0, outcome.y.max() + 0.0  # never a negative zero
    if step == 1 and low % 1 == 0:
        return (
            f"Declare it, with its true bounds: outcomes={{{outcome.name!r}: mq.Score({low:.0f}, "
            f"{high:.0f})}}, or mq.Count() for a count."
        )
    return f"Recode its steps of {step:g} as whole numbers, and declare it as an mq.Score(...)."


def of_locking(fit: Estimate) -> list[Trouble]:
    """Support points can sit on an undeclared score's values, and effects then on its steps."""
    troubles = []
    for h, outcome in enumerate(fit.panel.outcomes):
        if outcome.kind or fit.layout.n_normal or (step := _step(outcome.y)) is None:
            continue
        coherent, resolved = locking(fit, h, step)
        if (
            coherent > _COHERENT
            and resolved > _RESOLVED
            and outcome.x.shape[1] * fit.k * fit.states > 1
        ):
            message = (
                f"The fit has locked on to the tied values of {outcome.name!r}: its effects are "
                "drawn to whole steps, and their errors are far too small. "
                + _advice(outcome, step)
            )
            troubles.append(Trouble(message))
    return troubles


def shares_at_bounds(panel: Panel, outcome: Outcome) -> tuple[float, float]:
    """The weighted shares of the cells at the floor and at the ceiling."""
    own, y, weights = outcome.coarsening, outcome.observed, panel.weights[outcome.unit]
    low, high = (np.average(at, weights=weights) for at in (y <= own.floor, y >= own.ceiling))
    return float(low), float(high)


def of_bounds(panel: Panel, q: float) -> list[Trouble]:
    """A level within the cells that lie at a bound."""
    troubles = []
    for outcome in panel.outcomes:
        low, high = shares_at_bounds(panel, outcome)
        for end, share, inside in (("floor", low, q <= low), ("ceiling", high, 1 - q <= high)):
            if inside:
                message = (
                    f"q = {q:g} lies inside the {end} of {outcome.name!r}, where {share:.0%} of "
                    "its values are. Its estimates there rest on the working density's shape more "
                    "than on data."
                )
                troubles.append(Trouble(message))
    return troubles
