"""A solution with labels, in the user's units: the values that a fit reports."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mqbayes.errors import InputError, unknown
from mqbayes.estimation.objective import Objective
from mqbayes.estimation.options import Cell, Options
from mqbayes.estimation.solve import Solution
from mqbayes.inference.paths import most_likely_paths
from mqbayes.inference.quantities import Quantities
from mqbayes.inference.uncertainty import Replicates
from mqbayes.likelihood.tiles import TiledPanel
from mqbayes.likelihood.tiling import renew
from mqbayes.panel.arrays import Panel

_NEEDS = {"membership_coef": "membership="} | dict.fromkeys(
    ("state_support", "initial", "transitions"), "markov="
)


@dataclass(frozen=True)
class Record:
    """All that a fit consists of. The rest is computed from it."""

    panel: Panel
    data: TiledPanel
    cell: Cell
    options: Options
    solution: Solution
    replicates: Replicates | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        renew(self.data, self.panel)


class Estimate:
    """Point estimates, criteria and posterior classifications."""

    def __init__(self, record: Record) -> None:
        self._record, self._panel, self._theta = record, record.panel, record.solution.theta
        self._problem = record.options.problem(record.panel, record.data, record.cell)
        self._quantities = Quantities(record.panel, self._problem.layout)
        self.q, self.k, self.states = record.cell
        self.c, self.loss = record.options.c, record.options.loss
        self.converged = record.solution.converged
        self.n_units, self.n_params = record.panel.n_units, self._problem.layout.size

    def _objective(self, rounding: float | None = None) -> Objective:
        return Objective(self._record.data, self._problem, rounding)

    def _labels(self, name: str) -> pd.Index:
        if name in self._quantities.blocks:
            return self._quantities.labels(name)
        if name in _NEEDS:
            raise InputError(f"Only a model with {_NEEDS[name]} has {name}.")
        raise unknown("block of estimates", name, self._quantities.blocks)

    def _series(self, name: str) -> pd.Series:
        labels = self._labels(name)
        return pd.Series(self._quantities(self._theta, name).ravel(), labels, name=name)

    def _wide(self, name: str, rows: pd.Index) -> pd.DataFrame:
        series = self._series(name)
        columns = series.index[: len(series) // len(rows)].droplevel(0)
        return pd.DataFrame(series.to_numpy().reshape(len(rows), -1), rows, columns)

    def _posterior(self) -> np.ndarray:
        return self._objective().likelihood.posterior(self._theta)

    @cached_property
    def _jacobian(self) -> float:
        return float(self._panel.log_jacobians().sum())

    @cached_property
    def loglik(self) -> float:
        """The working log-likelihood, with weights scaled to a mean of one and without priors."""
        return self._objective().likelihood(self._theta)[0] + self._jacobian

    @property
    def aic(self) -> float:
        """Akaike's criterion; smaller is better."""
        return -2 * self.loglik + 2 * self.n_params

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of units as the sample size."""
        return -2 * self.loglik + float(np.log(self.n_units)) * self.n_params

    @property
    def icl(self) -> float:
        """BIC plus twice the entropy."""
        return self.bic + 2 * self.entropy

    @cached_property
    def entropy(self) -> float:
        """Summed entropy of the posterior classification; zero if it is certain.

        Under a chain it adds each wave's entropy of the state, given the component.
        """
        joint = self._posterior()
        components = special.entr(joint[:, 0].sum(axis=2)).sum(axis=1)
        states = special.entr(joint).sum(axis=(1, 2, 3)) - joint.shape[1] * components
        return float(self._panel.weights @ (components + states))

    @property
    def coef(self) -> pd.Series:
        """Coefficients by (outcome, term). A random term has its mass-weighted mean."""
        return self._series("coef")

    @property
    def scale(self) -> pd.Series:
        """The working density's scale, by outcome."""
        return self._series("scale")

    @property
    def masses(self) -> pd.Series:
        """Masses by component; under ``membership=``, their average over units."""
        return self._series("masses")

    @property
    def support(self) -> pd.DataFrame:
        """Support points: component by (outcome, term)."""
        return self._wide("support", self._labels("masses"))

    @property
    def random_sd(self) -> pd.Series:
        """Standard deviations of the random coefficients, by (outcome, term)."""
        return self._series("random_sd")

    @property
    def random_corr(self) -> pd.DataFrame:
        """Correlations of the random coefficients, within and across outcomes."""
        sd = self.random_sd
        matrix = np.diag(np.where(sd > 0, 1.0, np.nan))
        upper = np.triu_indices(len(sd), 1)
        matrix[upper] = matrix.T[upper] = self._series("random_corr")
        return pd.DataFrame(matrix, sd.index, sd.index)

    @property
    def membership(self) -> pd.DataFrame:
        """Posterior probabilities: unit id by component."""
        shares = self._posterior()[:, 0].sum(axis=2)
        return pd.DataFrame(shares, self._panel.ids.copy(), self._labels("masses"))

    @property
    def random_effects(self) -> pd.DataFrame:
        """Posterior means of the time-constant random coefficients: unit id by (outcome, term)."""
        return self.membership @ self.support

    @property
    def membership_coef(self) -> pd.Series:
        """Multinomial logit coefficients by (component, term), against component 1."""
        return self._series("membership_coef")

    @property
    def initial(self) -> pd.Series:
        """The chain's probabilities at the first wave, by state."""
        return self._series("initial")

    @property
    def transitions(self) -> pd.DataFrame:
        """Probabilities of moving from a row's state to a column's in one wave."""
        return self._wide("transitions", self._labels("initial").rename("from"))

    @property
    def state_support(self) -> pd.DataFrame:
        """The Markov terms' coefficients: state by (outcome, term)."""
        return self._wide("state_support", self._labels("initial"))

    @property
    def state_probabilities(self) -> pd.DataFrame:
        """Smoothed probabilities: (unit id, wave) by state, skipped waves included."""
        states, panel = self._labels("initial"), self._panel
        shape = (panel.n_units, len(panel.waves), self.states)
        shares = np.broadcast_to(self._posterior().sum(axis=2), shape).reshape(-1, self.states)
        return pd.DataFrame(shares, pd.MultiIndex.from_product([panel.ids, panel.waves]), states)

    @property
    def state_paths(self) -> pd.DataFrame:
        """The most likely sequence of states: unit id by wave."""
        states, panel = self._labels("initial").to_numpy(), self._panel
        parts = self._problem.layout.parts(self._theta)
        paths = most_likely_paths(panel, parts, self._problem.loss.shape())
        return pd.DataFrame(states[paths], panel.ids.copy(), panel.waves.copy())

    @property
    def trace(self) -> np.ndarray:
        """The objective after each step of the winning start, log prior included."""
        return np.array(self._record.solution.trace) + self._jacobian

    @property
    def starts(self) -> pd.DataFrame:
        """How every start ended: its origin, log-likelihood, steps and status."""
        table = pd.DataFrame(self._record.solution.endings).rename(columns={"value": "loglik"})
        return table.assign(loglik=table["loglik"] + self._jacobian).rename_axis("start")
