"""What is maximised: the log-likelihood plus the log prior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mqbayes.likelihood.cells.losses import Loss
from mqbayes.likelihood.latent.quadrature import Quadrature
from mqbayes.likelihood.likelihood import Likelihood
from mqbayes.likelihood.metric import metric_inputs, with_metric
from mqbayes.likelihood.vectors.references import Reference
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.maximisation.penalty import Penalty, log_prior, prior_curvature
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
        self.layout, self.penalty = problem.layout, Reference(problem.penalty)
        self.likelihood = Likelihood(data, problem.layout, shape, problem.quadrature)

    def __call__(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and its gradient."""
        return self._with_prior(theta, *self.likelihood(theta))

    def _with_prior(
        self, theta: np.ndarray, value: float, gradient: np.ndarray
    ) -> tuple[float, np.ndarray]:
        if self.penalty.fields.applies:
            value += log_prior(self.penalty, self.layout.at.scales, theta, gradient)
        return value, gradient

    @cached_property
    def metric_inputs(self) -> Reference:
        """What the metric is computed with."""
        return Reference(metric_inputs(self.likelihood))

    def with_metric(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, the gradient and a curvature matrix, which is positive definite."""
        value, gradient, metric = with_metric(self.likelihood, self.metric_inputs, theta)
        self.add_prior_curvature(theta, metric)
        return *self._with_prior(theta, value, gradient), metric

    def add_prior_curvature(self, theta: np.ndarray, matrix: np.ndarray) -> None:
        """Add minus the log prior's Hessian."""
        prior_curvature(self.penalty, self.layout.at.scales, theta, matrix)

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
