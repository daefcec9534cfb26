"""What is maximised: the log-likelihood plus the log prior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mqbayes.estimation.penalty import Penalty, add_curvature, add_penalty
from mqbayes.likelihood.likelihood import Likelihood
from mqbayes.likelihood.losses import Loss
from mqbayes.likelihood.metric import Totals, requisites, with_metric
from mqbayes.likelihood.quadrature import Quadrature
from mqbayes.likelihood.tiles import TiledPanel
from mqbayes.likelihood.workspace import Extras
from mqbayes.parameters.layout import Layout

STEP = 1e-7  # so small that a residual hardly ever crosses one of the loss's bends


@dataclass(frozen=True)
class Problem:
    """One maximisation, apart from its data. It is small, so it travels to workers freely."""

    loss: Loss
    layout: Layout
    penalty: Penalty
    quadrature: Quadrature | None = None  # for normal effects; the one part as large as the data


class Objective:
    """A problem on its data. `rounding` smooths the corner of the quantile loss."""

    def __init__(self, data: TiledPanel, problem: Problem, rounding: float | None = None) -> None:
        shape = problem.loss.shape() if rounding is None else problem.loss.shape(rounding)
        self.layout, self.penalty = problem.layout, problem.penalty
        self.likelihood = Likelihood(data, problem.layout, shape, problem.quadrature)

    def __call__(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and its gradient."""
        value, gradient = self.likelihood(theta)
        return value + add_penalty(self.penalty, self.layout.at.scales, theta, gradient), gradient

    @cached_property
    def requisites(self) -> tuple[Extras, Totals]:
        """What the metric is computed with."""
        return requisites(self.likelihood)

    def with_metric(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, the gradient and a curvature matrix, which is positive definite."""
        value, gradient, metric = with_metric(self.likelihood, *self.requisites, theta)
        value += add_penalty(self.penalty, self.layout.at.scales, theta, gradient)
        add_curvature(self.penalty, self.layout.at.scales, theta, metric)
        return value, gradient, metric

    def information(self, theta: np.ndarray, gradient: np.ndarray | None = None) -> np.ndarray:
        """Minus the Hessian, J, by central differences of the exact gradient.

        The gradient is EM's expected complete-data score, so this is both terms of Oakes's
        formula at once, for any latent structure. It is good to about nine digits. Given the
        `gradient` at theta, one-sided differences give about six in half the time.
        """
        columns = []
        for j in range(len(theta)):
            above, below = theta.copy(), theta.copy()
            above[j] += STEP
            below[j] -= STEP if gradient is None else 0
            lower = self(below)[1] if gradient is None else gradient
            columns.append((lower - self(above)[1]) / (above[j] - below[j]))
        information = np.array(columns)
        return (information + information.T) / 2
