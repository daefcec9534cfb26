"""Prevalences and unconditional quantiles, from the mean of the rows' conditional distributions.

The method is that of Chernozhukov, Fernández-Val and Melly (2013). An error has two independent
parts: draws of the coefficients at all levels of q, and the sampling of the rows' covariates.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from mqbayes.estimators import wording
from mqbayes.exceptions import InputError, probability
from mqbayes.hypotheses.curves import Curves, curves_of
from mqbayes.prediction import averages, distributions, risks
from mqbayes.prediction.averaged import OfCovariates
from mqbayes.prediction.counterfactuals import Counterfactual
from mqbayes.prediction.distributions import Distribution
from mqbayes.prediction.scales import scale_of
from mqbayes.standard_errors import rubin
from mqbayes.standard_errors.formulas import sandwich
from mqbayes.standard_errors.result import Result, wald_table

_DRAWS = 400  # so that a standard error is within about 3.5% of the exact one
_ROWS_IN_A_DRAW = 500
_WINDOW = 0.05  # of probability, on each side, over which a density is estimated
_COLUMNS = ["estimate", "se", "lower", "upper"]


class Value(NamedTuple):
    """An estimate, with rows whose sum of squares is its variance."""

    estimate: float
    deviations: np.ndarray


class Mixture:
    """The mean of the distributions of one group's rows, at one point of `at`."""

    def __init__(
        self, rows: Counterfactual, shares: np.ndarray, law: Distribution, coef: np.ndarray
    ) -> None:
        """`coef` is (1 + draws, levels, terms), with the estimates first."""
        self.fit, self.outcome = rows.fit, rows.fit.panel.outcomes[rows.h]
        self.cells, self.law, self.coef = np.flatnonzero(shares), law, coef
        self.shares, self.table = shares[self.cells], rows.table.iloc[self.cells]
        design = OfCovariates(rows, "latent").designs[0][self.cells]
        self.x = design @ np.linalg.inv(self.outcome.design.reporting)
        self.quantiles = np.sort(coef[0] @ self.x.T, axis=0)

    def _through_coefficients(self, cut: np.ndarray) -> np.ndarray:
        """Some rows, spread evenly over the weights, stand for all in each draw."""
        count = min(len(self.cells), _ROWS_IN_A_DRAW)
        order = np.argsort(self.quantiles.mean(axis=0) - np.nan_to_num(cut, posinf=0, neginf=0))
        at = order[np.searchsorted(np.cumsum(self.shares[order]), (np.arange(count) + 0.5) / count)]
        quantiles = np.sort(self.coef[1:] @ self.x[at].T, axis=1)  # (draws, levels, rows)
        shares = self.law.cdf(np.hstack(list(quantiles)), np.tile(cut[at], _DRAWS))
        means = shares.reshape(_DRAWS, count).mean(axis=1)
        return (means - means.mean()) / np.sqrt(_DRAWS - 1)

    def _through_covariates(self, by_row: np.ndarray) -> np.ndarray:
        sampling, influence = self.fit.panel.sampling, self.shares * (by_row - self.shares @ by_row)
        by_cluster = sampling.sum(influence[:, None], self.outcome.unit[self.cells])
        return sandwich.meat_rows(by_cluster, sampling)[:, 0]

    def share_below(self, cut: np.ndarray | float) -> Value:
        """Of a latent cut-off, which may differ between rows."""
        cuts = np.broadcast_to(cut, len(self.cells))
        by_row = self.law.cdf(self.quantiles, cuts)
        parts = self._through_coefficients(cuts), self._through_covariates(by_row)
        return Value(float(self.shares @ by_row), np.concatenate(parts))

    def _inverse(self, p: float) -> float:
        def gap(value: float) -> float:
            return float(self.shares @ self.law.cdf(self.quantiles, np.array(value)) - p)

        low, high = self.quantiles.min(), self.quantiles.max()
        while gap(low) > 0 or gap(high) < 0:
            low, high = 2 * low - high - 1e-9, 2 * high - low + 1e-9
        return float(optimize.brentq(gap, low, high, xtol=1e-10 * (high - low)))

    def quantile(self, p: float, scale: str) -> Value:
        """Its error is that of the share below it, divided by the density there."""
        window = min(_WINDOW, p / 2, (1 - p) / 2)
        latent = np.array([self._inverse(share) for share in (p - window, p, p + window)])
        below, value, above = latent if scale == "latent" else self._shown(latent, scale)
        deviations = self.share_below(latent[1]).deviations
        return Value(value, -deviations * (above - below) / (2 * window))

    def _shown(self, latent: np.ndarray, scale: str) -> np.ndarray:
        if self.outcome.kind is not None and self.outcome.kind.columns:
            raise InputError(
                f"The observed scale of {self.outcome.name!r} differs between rows, so its "
                "unconditional quantiles need scale='latent'. average_risk takes observed cut-offs."
            )
        return scale_of(self.fit, self.outcome, self.table, scale).smooth(latent)


Quantities = Callable[[Mixture], Iterator[tuple[dict[str, float], Value]]]


def _drawn(curves: Curves) -> np.ndarray:
    """The estimates, and then normal draws about them: (1 + draws, levels, coefficients)."""
    normal = np.random.default_rng(0).standard_normal((_DRAWS, len(curves.root)))
    return curves.estimates + np.tensordot(np.vstack([0 * normal[:1], normal]), curves.root, 1)


def _values(
    results: Sequence[Result], query: averages.Query, of: Quantities
) -> Iterator[tuple[list[tuple[str, Any]], Value, Value]]:
    """Each row's labels, its value, and the value at the first point of `at`."""
    fits = [result.estimate for result in results]
    curves = curves_of([[result] for result in results])
    if curves is None or len(curves.levels) < len(fits):
        raise InputError("These averages need standard errors at every q: see the warnings.")
    coef, laws = _drawn(curves), distributions.distributions(fits)
    for fitted in averages.checked_rows(results[0], query, [*query.points()[0]]):
        name = fits[0].panel.outcome_names[fitted.h]
        of_outcome = coef[:, :, curves.labels.get_level_values("outcome") == name]
        keys, means = averages.averager(fitted, query.groups)
        first: dict[tuple[int, int], Value] = {}
        for point in query.points():
            rows = fitted.set(point)
            for g, key in enumerate(keys):
                mixture = Mixture(rows, means[[g]].toarray()[0], laws[fitted.h], of_outcome)
                for j, (label, value) in enumerate(of(mixture)):
                    labels = [("outcome", name), *label.items(), *point.items(), *key.items()]
                    yield labels, value, first.setdefault((g, j), value)


def _tables(results: Sequence[Result], query: averages.Query, of: Quantities) -> list[pd.DataFrame]:
    """Of the values, and of their differences from the first point of `at`."""
    labels, values, firsts = zip(*_values(results, query, of), strict=True)
    pairs = zip(values, firsts, strict=True)
    differences = [Value(a.estimate - b.estimate, a.deviations - b.deviations) for a, b in pairs]
    index, tables = averages.index_of(labels), []
    df = float(np.min(results[0].block_df("coef")))  # An average may involve any coefficient.
    for each in (values, differences):
        estimates = np.array([value.estimate for value in each])
        errors = np.array([np.linalg.norm(value.deviations) for value in each])
        tables.append(wald_table(estimates, errors, index, query.level, df)[_COLUMNS])
    return tables


def _table(
    imputations: Sequence[Sequence[Result]], query: averages.Query, of: Quantities, title: str
) -> pd.DataFrame:
    fit = imputations[0][0].estimate
    if fit.tail.uses_history or wording.tail_of(fit).is_given_effects:
        raise InputError(
            "An average over the population needs a tail that depends on the covariates alone. "
            "Use tail='population', or tail='unit' for lasting levels."
        )
    fits = [result.estimate for result in imputations[0]]
    distributions.check_quantiles(fits, "These averages", distributions.FEWEST_LEVELS)
    each = [_tables(results, query, of) for results in imputations]
    table, differences = each[0]
    if len(each) > 1:
        df = min(results[0].df for results in imputations)
        table, differences = (rubin.of_tables(t, query.level, df) for t in zip(*each, strict=True))
        table = table[[*_COLUMNS, "df", "fmi"]]
    if len(query.points()) > 1:
        differences = differences[_COLUMNS].where(differences["se"] > 0).add_prefix("difference_")
        table = table.join(differences.rename(columns={"difference_estimate": "difference"}))
    table.attrs = {"tail": wording.whose(fit), "title": title}
    return table


def average_risk(
    imputations: Sequence[Sequence[Result]], above: Any, below: Any, query: averages.Query
) -> pd.DataFrame:
    """See `Search.average_risk`. Each imputation has a fit for each level of q."""
    cut_offs = risks.checked_cut_offs(above, below, imputations[0][0].estimate.panel.outcome_names)
    is_above = below is None

    def prevalence(mixture: Mixture) -> Iterator[tuple[dict[str, float], Value]]:
        if (cut_off := cut_offs.get(mixture.outcome.name)) is not None:
            where = mixture.fit, mixture.outcome, mixture.table
            share = mixture.share_below(risks.cut_of_rows(*where, cut_off, is_above, query.scale))
            yield {}, Value(1 - share.estimate, -share.deviations) if is_above else share

    table = _table(imputations, query, prevalence, "Prevalence")
    table[["lower", "upper"]] = table[["lower", "upper"]].clip(0, 1)
    return table


def average_quantile(
    imputations: Sequence[Sequence[Result]], p: Sequence[float], query: averages.Query
) -> pd.DataFrame:
    """See `Search.average_quantile`."""
    shares = [probability("p", share) for share in p]
    if not shares:
        raise InputError("Give at least one probability, as in average_quantile([0.1, 0.9]).")

    def quantiles(mixture: Mixture) -> Iterator[tuple[dict[str, float], Value]]:
        yield from (({"p": share}, mixture.quantile(share, query.scale)) for share in shares)

    return _table(imputations, query, quantiles, "Unconditional quantile")
