"""What a cell contributes in the PyMC graph: a density, or the probability of an interval."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mqbayes.bayes import alid
from mqbayes.bayes.alid import Tensor
from mqbayes.likelihood.cells.losses import Loss
from mqbayes.panel.outcomes.coarsening import Coarsening

_FAR = 1e6  # scales: as good as infinity, and it keeps the gradients finite


@dataclass(frozen=True)
class CellDensity:
    """The cells of the padded panel. Values, locations and scales have them on their last axis."""

    loss: Loss
    mask: np.ndarray  # (units, cells)
    coarsening: Coarsening | None  # of arrays like the mask; None if all are continuous

    def _density(self, value: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        q = np.float64(self.loss.q)
        if self.loss.smooth:
            return alid.log_density(value, mu, sigma, q, np.float64(self.loss.c))
        # PyMC's asymmetric Laplace has the rate b = sqrt(q (1 - q)) / sigma.
        laplace = pm.AsymmetricLaplace.dist(mu=mu, b=np.sqrt(q * (1 - q)) / sigma, q=q)
        return pm.logp(laplace, value)

    def _log_beyond(self, u: Tensor) -> Tensor:
        q = np.float64(self.loss.q)
        if self.loss.smooth:
            return alid.log_beyond(u, q, np.float64(self.loss.c))
        return pt.switch(u > 0, np.log(1 - q) - q * u, np.log(q) + (1 - q) * u)

    def _log_probability(self, lower: Tensor, upper: Tensor) -> Tensor:
        a, b = self._log_beyond(lower), self._log_beyond(upper)
        straddles = pt.and_(lower <= 0, upper > 0)
        # A branch that is not taken gets harmless inputs, or its NaN would reach the gradient.
        gap = pt.switch(straddles, -1.0, -pt.abs(a - b))
        outside = pt.switch(straddles, pt.exp(a) + pt.exp(b), 0.0)
        return pt.switch(straddles, pt.log1p(-outside), pt.maximum(a, b) + pt.log1mexp(gap))

    def _like(self, value: Tensor) -> Coarsening:
        """With the axes that `value` has between its units and its cells."""
        assert self.coarsening is not None
        shape = len(self.mask), *[1] * (value.ndim - 2), -1
        return Coarsening(*(field.reshape(shape) for field in self.coarsening))

    def logp(self, value: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        """Each cell's, and zero for padding. `mu` is (units, ..., cells)."""
        log_density = self._density(value, mu, sigma)
        if self.coarsening is not None:
            lower, upper = self._like(value).bounds(value, pt)
            is_exact = pt.eq(lower, upper)
            ends = []
            for end, far in ((lower, -_FAR), (upper, _FAR)):
                is_open = pt.or_(pt.isinf(end), is_exact)
                ends.append(pt.switch(is_open, far, (pt.switch(is_open, 0.0, end) - mu) / sigma))
            log_density = pt.switch(is_exact, log_density, self._log_probability(*ends))
        return log_density * self.mask.reshape(len(self.mask), *[1] * (mu.ndim - 2), -1)

    def typical(self, value: Tensor) -> Tensor:
        """The latent values at which the sites of normal effects were fitted."""
        return value if self.coarsening is None else self._like(value).typical(value, pt)

    def draw(self, mu: np.ndarray, sigma: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Values as they would be recorded."""
        latent = mu + sigma * self.loss.quantiles(rng.random(mu.shape))
        return (latent if self.coarsening is None else self.coarsening.observe(latent)) * self.mask
