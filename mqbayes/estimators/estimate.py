"""A solution with labels, in the user's units: the values that a fit reports."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from mqbayes.estimators.degeneracy import Flaw, flaws_of
from mqbayes.estimators.viterbi import most_likely_paths
from mqbayes.exceptions import InputError
from mqbayes.likelihood.arguments import Arguments
from mqbayes.likelihood.cells.losses import Loss
from mqbayes.likelihood.rows import rows_of
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.likelihood.vectors.tiling import tile
from mqbayes.maximisation.objective import Objective, Problem
from mqbayes.maximisation.optimisers.integration import for_other_units
from mqbayes.maximisation.options import Candidate, Options
from mqbayes.maximisation.searching.solve import Solution
from mqbayes.panel.arrays import Panel
from mqbayes.panel.build import build_panel
from mqbayes.panel.dropout.declared import described
from mqbayes.parameters.covariance import effect_units
from mqbayes.parameters.mass_table import margins
from mqbayes.parameters.quantities import Quantities
from mqbayes.tails.occasion import Occasion
from mqbayes.tails.tail import Tail

_ROWS_FOR_THREADS = 5000


class Estimate(ABC):
    """What either estimator gives. It rests on a maximum of the working likelihood.

    Its parameter vector `theta` begins with that maximum's, which also gives it its criteria and
    its posterior classifications.
    """

    method: str
    tail: Tail | type[Tail]
    candidate: Candidate
    loss: Loss
    quantities: Quantities
    theta: np.ndarray
    converged: bool
    has_sandwich: bool
    has_posterior: bool  # True if it is the mode of one likelihood, which NUTS can sample.
    corrections: tuple[str, ...] = ()  # A saved fit was made without these corrected rules.

    def __init__(
        self, panel: Panel, data: TiledPanel, options: Options, problem: Problem, solution: Solution
    ) -> None:
        self.panel, self.data, self.options, self.solution = panel, data, options, solution
        self.problem, self.layout = problem, problem.layout
        self.k, self.states = self.layout.k, self.layout.states
        self.n_units, self.n_params = panel.n_units, self.layout.size

    @property
    @abstractmethod
    def first(self) -> "JointEstimate":
        """The maximum of the likelihood on which the estimate rests: itself, or its first stage."""

    @property
    @abstractmethod
    def degenerate(self) -> bool:
        """Whether something is so wrong that no standard errors are given."""

    @abstractmethod
    def cell_scales(self, h: int) -> np.ndarray:
        """The scale of the loss in each cell of outcome h."""

    @property
    def q(self) -> float:
        return self.candidate.q

    def arguments(self) -> Arguments:
        """The data, and the likelihood's parameters at its maximum."""
        return Arguments(self.data, rows_of(self.panel), self.solution.theta)

    def objective(self, rounding: float | None = None) -> Objective:
        """What was maximised. Each call has scratch space of its own."""
        return Objective(self.data, self.problem, rounding)

    def series(self, name: str) -> pd.Series:
        """A quantity with its labels."""
        labels = self.quantities.labels(name)
        values = pd.Series(self.quantities(self.theta, name).ravel(), labels, name=name)
        if name == "random_corr" and self.options.by_outcome:  # Across outcomes there is none.
            return values.where(labels.get_level_values(0) == labels.get_level_values(2))
        return values

    def _wide(self, name: str, rows: pd.Index) -> pd.DataFrame:
        series = self.series(name)
        columns = series.index[: len(series) // len(rows)].droplevel(0)
        return pd.DataFrame(series.to_numpy().reshape(len(rows), -1), rows, columns)

    def posterior(self) -> np.ndarray:
        """Probabilities of the classes, (units, blocks, components, states)."""
        return self.objective().likelihood.posterior(self.theta)

    def departures(self) -> np.ndarray:
        """Posterior means of normal effects about their centres: (units, outcomes, terms)."""
        shape = self.n_units, self.layout.n_outcomes, self.layout.n_random
        if not self.layout.n_normal:
            return np.zeros(shape)
        given = self.objective().likelihood.departures(self.theta)
        means = np.einsum("uk,ukd->ud", self.posterior()[:, 0, :, 0], given)
        return (means @ effect_units(self.panel).T).reshape(shape)

    @property
    def loglik(self) -> float:
        """The working log-likelihood, with weights scaled to a mean of one and without priors."""
        return self.first.standardised_loglik + self.first.jacobian

    @property
    def named_k(self) -> int | dict[str, int]:
        """The number of components; by outcome where each has its own."""
        if self.layout.apart:
            return dict(zip(self.panel.outcome_names, self.layout.table, strict=True))
        return self.k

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
        joint = self.posterior()
        components = special.entr(joint[:, 0].sum(axis=2)).sum(axis=1)
        states = special.entr(joint).sum(axis=(1, 2, 3)) - joint.shape[1] * components
        return float(self.panel.weights @ (components + states))

    @property
    def coef(self) -> pd.Series:
        """Coefficients by (outcome, term). A random term has its mass-weighted mean."""
        return self.series("coef")

    @property
    def scale(self) -> pd.Series:
        """The working density's scale, by outcome; under ``spread=``, its geometric mean."""
        return self.series("scale")

    @property
    def spread_coef(self) -> pd.Series:
        """Coefficients of the log scale, by (outcome, term)."""
        return self.series("spread_coef")

    @property
    def random_spread_coef(self) -> pd.Series:
        """Slopes of the log SD of normal effects, by (outcome, term)."""
        return self.series("random_spread_coef")

    @property
    def serial_corr(self) -> pd.Series:
        """The correlation of a unit's errors one unit of time apart, by outcome.

        With a nugget, it is that of the part which persists.
        """
        return self.series("serial_corr")

    @property
    def nugget(self) -> pd.Series:
        """The share of the errors' variance that does not persist, by outcome."""
        return self.series("nugget")

    @property
    def dropout_weights(self) -> pd.Series:
        """Each row's weight for dropout, without any survey weight; NaN if the row is not used.

        A population's tail that is filled uses none. It gives those of ``Dropout()``.
        """
        panel = self.panel
        if panel.spec.fill and self.tail.is_of_values and not panel.spec.has_dropout_weights:
            spec = replace(panel.spec, dropout=described(True)).for_tail(self.tail.name, True)
            panel = build_panel(spec, panel.data)
        if (attrition := panel.sampling.attrition) is None:
            raise InputError("Only a fit that dropout= applies to has dropout_weights.")
        weights = np.full(len(self.panel.data), np.nan)
        for outcome in panel.outcomes:
            weights[outcome.rows] = attrition.of_cells(outcome.unit, outcome.wave)
        return pd.Series(weights, self.panel.data.index, name="dropout_weights")

    @property
    def has_effects(self) -> bool:
        """Whether units differ at all beyond their covariates."""
        return self.k * self.states > 1 or self.layout.n_normal > 0

    @property
    def normal_cov(self) -> pd.DataFrame:
        """The covariance of normal effects within a component, over (outcome, term).

        Under ``random_spread=`` it is that of a unit with the mean terms.
        """
        labels = self.quantities.labels("random_sd")
        return pd.DataFrame(self.quantities(self.theta, "normal_cov"), labels, labels)

    @property
    def masses(self) -> pd.Series:
        """Masses by component; under ``membership=``, their average over units.

        With a k for each outcome, they are the margins of `mass_table`, by (outcome, component).
        """
        return self.series("masses")

    @property
    def support(self) -> pd.DataFrame:
        """Support points: component by (outcome, term)."""
        if self.layout.apart:  # NaN where an outcome has fewer components than another
            return self.series("support").unstack([1, 2])[self.random_sd.index]
        return self._wide("support", self.quantities.labels("masses"))

    @property
    def mass_table(self) -> pd.DataFrame:
        """With a k for each outcome, the joint masses: the last outcome's components across."""
        return self.series("mass_table").unstack()

    @property
    def random_sd(self) -> pd.Series:
        """Standard deviations of the random coefficients, by (outcome, term)."""
        return self.series("random_sd")

    @property
    def random_corr(self) -> pd.DataFrame:
        """Correlations of the random coefficients, within and across outcomes."""
        sd = self.random_sd
        matrix = np.diag(np.where(sd > 0, 1.0, np.nan))
        upper = np.triu_indices(len(sd), 1)
        matrix[upper] = matrix.T[upper] = self.series("random_corr")
        return pd.DataFrame(matrix, sd.index, sd.index)

    @property
    def membership(self) -> pd.DataFrame:
        """Posterior probabilities: unit id by component, or by (outcome, component)."""
        shares = self.posterior()[:, 0].sum(axis=2)
        shares = shares @ margins(self.layout) if self.layout.apart else shares
        return pd.DataFrame(shares, self.panel.ids.copy(), self.quantities.labels("masses"))

    @property
    def random_effects(self) -> pd.DataFrame:
        """Posterior means of the time-constant random coefficients: unit id by (outcome, term)."""
        points = self.quantities.view(self.theta).varying[:: self.states, :, : self.layout.n_random]
        means = np.tensordot(self.posterior()[:, 0].sum(axis=2), points, 1) + self.departures()
        labels = self.support.columns
        return pd.DataFrame(means.reshape(self.n_units, -1), self.panel.ids.copy(), labels)

    @property
    def membership_coef(self) -> pd.Series:
        """Multinomial logit coefficients by (component, term), against component 1."""
        return self.series("membership_coef")

    @property
    def initial(self) -> pd.Series:
        """The chain's probabilities at the first wave, by state."""
        return self.series("initial")

    @property
    def transitions(self) -> pd.DataFrame:
        """Probabilities of moving from a row's state to a column's in one wave."""
        return self._wide("transitions", self.quantities.labels("initial").rename("from"))

    @property
    def state_support(self) -> pd.DataFrame:
        """The Markov terms' coefficients: state by (outcome, term)."""
        return self._wide("state_support", self.quantities.labels("initial"))

    @property
    def state_probabilities(self) -> pd.DataFrame:
        """Smoothed probabilities: (unit id, wave) by state, skipped waves included."""
        states, panel = self.quantities.labels("initial"), self.panel
        shape = (panel.n_units, len(panel.waves), self.states)
        shares = np.broadcast_to(self.posterior().sum(axis=2), shape).reshape(-1, self.states)
        return pd.DataFrame(shares, pd.MultiIndex.from_product([panel.ids, panel.waves]), states)

    @property
    def state_paths(self) -> pd.DataFrame:
        """The most likely sequence of states: unit id by wave."""
        states, panel = self.quantities.labels("initial").to_numpy(), self.panel
        parts = self.layout.parts(self.theta)
        paths = most_likely_paths(panel, parts, self.problem.loss)
        return pd.DataFrame(states[paths], panel.ids.copy(), panel.waves.copy())

    @property
    def trace(self) -> np.ndarray:
        """The objective after each step of the winning start, log prior included."""
        return np.array(self.solution.trace) + self.first.jacobian

    @property
    def starts(self) -> pd.DataFrame:
        """How every start ended: its origin, log-likelihood, steps and status."""
        table = pd.DataFrame(self.solution.endings).rename(columns={"value": "loglik"})
        return table.assign(loglik=table["loglik"] + self.first.jacobian).rename_axis("start")


class JointEstimate(Estimate):
    """A maximum of the working likelihood. `problem` is needed only if its nodes are new."""

    method = "joint"
    tail = Occasion
    progress: bool | None = None  # This is the argument of that name, for the work that follows.

    def __init__(
        self,
        panel: Panel,
        data: TiledPanel,
        candidate: Candidate,
        options: Options,
        solution: Solution,
        n_jobs: int | None = None,
        problem: Problem | None = None,
    ) -> None:
        if problem is None:
            problem = options.problem(panel, data, candidate)
            problem = replace(problem, quadrature=solution.quadrature)
        super().__init__(panel, data, options, problem, solution)
        self.candidate, self.loss, self.n_jobs = candidate, problem.loss, n_jobs
        self.theta, self.converged = solution.theta, solution.converged
        self.quantities = Quantities(panel, self.layout)
        self.has_sandwich, self.has_posterior = self.loss.smooth, options.scale == "ml"

    @property
    def first(self) -> "JointEstimate":
        return self

    @property
    def later_jobs(self) -> int | None:
        """The `n_jobs` for second stages, standard errors and other analyses.

        On a small panel that work is mostly Python's own, and threads would wait for each other.
        """
        return self.n_jobs if len(self.panel.data) >= _ROWS_FOR_THREADS else 1

    @cached_property
    def flaws(self) -> list[Flaw]:
        """What is evidently wrong with the maximum."""
        return flaws_of(self.panel, self.layout, self.solution, self.posterior())

    @property
    def degenerate(self) -> bool:
        return any(flaw.is_fatal for flaw in self.flaws)

    @cached_property
    def standardised_loglik(self) -> float:
        return self.objective().likelihood(self.theta)[0]

    @cached_property
    def jacobian(self) -> float:
        """What the log-likelihood gains on the way back to the user's units."""
        return float(self.panel.log_jacobians().sum())

    def cell_scales(self, h: int) -> np.ndarray:
        outcome = self.panel.outcomes[h]
        return outcome.basis.scale * np.exp(self.layout.parts(self.theta).log_scales(h, outcome))

    def on(self, panel: Panel) -> "JointEstimate":
        """These parameters applied to other units, for their posterior classifications."""
        data = tile(panel)
        problem = for_other_units(data, self.problem, self.theta)
        candidate, options = self.candidate, self.options
        return JointEstimate(panel, data, candidate, options, self.solution, problem=problem)
