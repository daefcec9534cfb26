"""Wald tests, within one fit and between levels of q."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from mqbayes.console import printable
from mqbayes.estimators import wording
from mqbayes.exceptions import InputError, choice
from mqbayes.hypotheses import contrasts
from mqbayes.hypotheses.curves import contrast_of, joint_deviations
from mqbayes.parameters.mass_table import departure_from_independence
from mqbayes.standard_errors.result import Degrees, Result, wald_table

SAME_AT_EVERY_Q = "The null hypothesis is equality across the levels of q, and not a value of zero."
_BLOCKS = ("coef", "spread_coef", "random_spread_coef", "no_history_coef")


@dataclass(frozen=True)
class WaldTest:
    """A joint test. `table` has each equation's left side minus its right, with its error.

    `statistic` is Wald's. Where `denominator_df` is finite, `pvalue` refers it to an F
    distribution. `note` says if some equations hold by assumption, and so were not tested.
    """

    statistic: float
    df: int
    pvalue: float
    table: pd.DataFrame
    denominator_df: float = np.inf
    note: str = ""
    null: str = ""  # This says what is tested, where the equations' names do not.

    def _headline(self) -> str:
        df = self.denominator_df
        reference = f" (by F with {df:.4g})" if df < np.inf else ""
        numbers = f"{self.statistic:.2f}, df = {self.df}, p = {self.pvalue:.3g}"
        headline = f"Wald test: chi-squared = {numbers}{reference}" if self.df else "No test."
        return "\n".join(filter(None, [headline, self.null, self.note]))

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.4g}".format)
        return printable(f"{self._headline()}\n{table}")

    def _repr_html_(self) -> str:
        table = self.table.to_html(float_format="{:.4g}".format)
        return f"<p>{html.escape(self._headline())}</p>{table}"


class WaldTests(pd.DataFrame):
    """A test for each tail, as a DataFrame with the columns of a `WaldTest`, and `tail`.

    Its `table` has the equations of them all, with `tail` as the first column.
    """

    _metadata = ["table"]
    table: pd.DataFrame

    def __repr__(self) -> str:
        return printable("\n".join(filter(None, [super().__repr__(), self.attrs.get("null")])))

    def _repr_html_(self) -> str:
        return f"{self.to_html()}<p>{html.escape(self.attrs.get('null', ''))}</p>"


def by_tail(tests: Mapping[str, WaldTest]) -> WaldTests:
    """Gather the tests of several tails."""
    rows = [(tail, t.statistic, t.df, t.pvalue, t.denominator_df) for tail, t in tests.items()]
    gathered = WaldTests(rows, columns=["tail", "statistic", "df", "pvalue", "denominator_df"])
    if any(test.note for test in tests.values()):
        gathered["note"] = [test.note for test in tests.values()]
    tables = {tail: test.table for tail, test in tests.items()}
    gathered.table = pd.concat(tables, names=["tail"]).reset_index(level=0)
    gathered.attrs["null"] = next(iter(tests.values())).null
    return gathered


def _rank(matrix: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(matrix / np.linalg.norm(matrix, axis=1, keepdims=True)))


def hotelling(statistic: float, k: int, df: float) -> tuple[float, float]:
    """The denominator's df, v - k + 1, and F = W (v - k + 1) / (k v) (Korn and Graubard 1990)."""
    return df - k + 1, statistic * (1 - (k - 1) / df) / k


class Equations(NamedTuple):
    """A hypothesis under one fit: how far each equation is from holding, and how that varies."""

    names: list[str]
    gap: np.ndarray
    deviations: np.ndarray  # R, such that R'R is the gaps' covariance
    rank: int
    df: Degrees  # These are of the t reference, for each equation or for all.
    assumed: Sequence[str] = ()  # the names of those that hold by assumption; `rank` omits them

    @property
    def joint_df(self) -> float:
        """For the equations together: the harmonic mean of theirs, if those differ."""
        if np.min(self.df) == np.max(self.df):
            return float(np.min(self.df))
        return max(1 / float(np.mean(1 / self.df)), self.rank + 1)

    def whitener(self) -> np.ndarray:
        """A matrix that takes the gaps to `rank` values of unit covariance."""
        se = np.linalg.norm(self.deviations, axis=0)
        if not (se > 0).all():
            raise InputError(
                "The test needs standard errors, and the fit lacks some: see its warnings."
            )
        _, sizes, axes = np.linalg.svd(self.deviations / se, full_matrices=False)
        if len(sizes) < self.rank or sizes[self.rank - 1] < 1e-7 or self.rank > self.joint_df:
            raise InputError(
                "There are too few units, clusters or replicates for so many equations."
            )
        return axes[: self.rank] / se / sizes[: self.rank, None]

    def test(self) -> WaldTest:
        """Wald's statistic g'V^-1 g, referred to chi-squared or, with finite `df`, to F."""
        statistic, k = float(np.sum((self.whitener() @ self.gap) ** 2)), self.rank
        se = np.linalg.norm(self.deviations, axis=0)
        index = pd.Index(self.names, name="hypothesis")
        df, f = hotelling(statistic, k, self.joint_df)
        p = special.chdtrc(k, statistic) if np.isinf(df) else special.fdtrc(k, df, f)
        return WaldTest(statistic, k, float(p), wald_table(self.gap, se, index, 0.95, self.df), df)


def _contrasts(fit: Result, hypothesis: str | Sequence[str], block: str) -> contrasts.Contrasts:
    labels = fit.estimate.quantities.labels(choice("block", block, _BLOCKS))
    if block == "coef" and isinstance(hypothesis, str) and hypothesis.strip().lower() == "mundlak":
        return contrasts.exogeneity(fit.estimate.panel, labels)
    found = contrasts.parse(hypothesis, labels, contrasts.whole_terms(fit.estimate.panel, labels))
    contrasts.check_alike(fit.estimate.panel, labels, found.matrix)
    return found


def _independence(fit: Result) -> Equations:
    """Masses of zero are taken as known, and where many are, fewer directions can be tested."""
    estimate = fit.estimate
    if not (df := estimate.k - 1 - sum(n - 1 for n in estimate.layout.table)):
        raise InputError("A test of independence needs two outcomes with two components or more.")

    def function(theta: np.ndarray) -> np.ndarray:
        masses = estimate.quantities(theta, "mass_table")
        return departure_from_independence(estimate.layout, masses)

    cells = estimate.quantities.labels("mass_table")
    deviations = fit.deviations(function)
    if np.isfinite(deviations).all():
        sizes = np.linalg.svd(deviations, compute_uv=False)
        df = min(df, int((sizes > 1e-4 * sizes[0]).sum()))
    names = [f"mass {' x '.join(map(str, cell))} = product of margins" for cell in cells]
    return Equations(names, function(estimate.theta), deviations, df, fit.df)


def _df(fit: Result, matrix: np.ndarray, block: str) -> Degrees:
    return fit.df_of(contrast_of(fit, matrix, block)) if block == "coef" else fit.df


def within_fit(fit: Result, hypothesis: str | Sequence[str], block: str) -> Equations:
    """Linear equations in one fit's coefficients."""
    if fit.estimate.layout.apart and str(hypothesis).strip().lower() == "independence":
        return _independence(fit)
    names, matrix, targets = _contrasts(fit, hypothesis, block)
    if _rank(np.column_stack([matrix, targets])) > _rank(matrix):
        raise InputError(f"The equations of {hypothesis!r} contradict each other.")
    function = contrast_of(fit, matrix, block)
    gap = function(fit.estimate.theta) - targets
    return Equations(names, gap, fit.deviations(function), _rank(matrix), _df(fit, matrix, block))


def _is_assumed(fit: Result, matrix: np.ndarray, block: str) -> np.ndarray:
    """For each contrast, whether it has only slopes that are the same at every q by assumption."""
    estimate = fit.estimate
    assumed = wording.assumed(estimate) if block == "coef" else []
    is_free = ~estimate.quantities.labels(block).isin(assumed)
    return np.count_nonzero(matrix[:, is_free], axis=1) == 0


def between_levels(
    fits: Sequence[Result], hypothesis: str | Sequence[str], block: str
) -> Equations:
    """That contrasts are the same in every fit."""
    if len(fits) < 2:
        raise InputError("A test between levels needs a search over at least two values of q.")
    names, matrix, _ = _contrasts(fits[0], hypothesis, block)
    rows = joint_deviations(fits, matrix, block)
    values = [matrix @ fit.estimate.quantities(fit.estimate.theta, block) for fit in fits]
    labels = [
        f"{name.removesuffix(' = 0')}, q = {fit.estimate.q:g} less q = {fits[0].estimate.q:g}"
        for fit in fits[1:]
        for name in names
    ]
    gap = np.concatenate([value - values[0] for value in values[1:]])
    deviations = np.hstack([row - rows[0] for row in rows[1:]])
    is_assumed = _is_assumed(fits[0], matrix, block)
    assumed = np.array(labels)[np.tile(is_assumed, len(fits) - 1)].tolist()
    rank = 0 if is_assumed.all() else _rank(matrix[~is_assumed]) * (len(fits) - 1)
    df = np.resize(_df(fits[0], matrix, block), len(labels))
    return Equations(labels, gap, deviations, rank, df, assumed)
