"""The log posterior as one Op on the EM engine's compiled pass."""

from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply

from mqbayes.bayes.compat import Differentiable
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.maximisation.objective import Objective, Problem
from mqbayes.maximisation.optimisers.newton import directions, polish
from mqbayes.maximisation.options import MAX_ITER
from mqbayes.maximisation.searching.race import ROUNDING


class LogPosterior(Differentiable):
    """Maps z to the log posterior of `theta = centre + root @ z`, and to its gradient in z.

    `centre` is the mode nearest to the estimate, and `root` whitens the posterior there, which
    gives NUTS a dense mass matrix before its first step.
    """

    def __init__(self, data: TiledPanel, problem: Problem, estimate: np.ndarray) -> None:
        # On the logit scale a Dirichlet density gains the Jacobian prod(p): one more count.
        penalty = problem.penalty._replace(counts=problem.penalty.counts + 1)
        problem = replace(problem, penalty=penalty)
        self.objective = Objective(data, problem)
        smooth = Objective(data, problem, ROUNDING)
        self.centre = polish(smooth, estimate, MAX_ITER)[0]
        free, stuck = directions(smooth, smooth.with_metric(self.centre)[2])
        shares, axes = np.linalg.eigh(free.T @ smooth.information(self.centre) @ free)
        self.root = np.hstack([free @ axes / np.sqrt(np.maximum(shares, 1e-4)), stuck])
        self._scales = problem.layout.span("scales")

    def make_node(self, z: Any) -> Apply:
        z = pt.as_tensor_variable(z)
        return Apply(self, [z], [pt.dscalar(), z.type()])

    def evaluate(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density of the parameter vector, up to a constant, and its gradient."""
        value, gradient = self.objective(theta)
        gradient[self._scales] += 1  # the Jacobian of the log scales
        return value + theta[self._scales].sum(), gradient

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        value, gradient = self.evaluate(self.centre + self.root @ inputs[0])
        outputs[0][0], outputs[1][0] = np.asarray(value), gradient @ self.root

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        return [cotangents[0] * outputs[1]]
