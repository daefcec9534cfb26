"""The coefficients of every tail and level as one vector, with a root of its covariance."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from mqbayes.answers.answer import Answer
from mqbayes.answers.comparisons import Compared
from mqbayes.exceptions import InputError
from mqbayes.findings import patterns
from mqbayes.findings.values import written
from mqbayes.hypotheses.curves import joint_root
from mqbayes.maximisation.searching.workers import one_blas_thread
from mqbayes.standard_errors.result import Result

_MANY_DEGREES = 100  # Beyond this, t is taken to be normal.


def label_of(compared: Compared, row: int) -> str:
    """The name of a comparison in the draws, as in "bdi: TAU vs BtheB at month 8"."""
    contrast, time = compared.rows[row]
    when = f" at {compared.focus.time} {written(time.value)}" if compared.focus.time else ""
    return f"{compared.outcome.name}: {contrast.label}{when}"


def _has_errors(fits: Sequence[Result]) -> bool:
    return all(fit.uncertainty is not None for fit in fits)


class Estimates:
    """Only coefficients that have standard errors are in the vector."""

    def __init__(self, answer: Answer) -> None:
        fits = {(one.tail, q): one.fits(q) for one in answer.tails for q in one.levels}
        if not (fits := {key: each for key, each in fits.items() if _has_errors(each)}):
            raise InputError(
                "The posterior needs standard errors, and no fit has any. See .warnings."
            )
        self.answer, self.tails = answer, list(dict.fromkeys(tail for tail, _ in fits))
        self.levels = sorted({q for _, q in fits})
        keys: list[tuple[Any, ...]] = [
            (*at, *term) for at, each in fits.items() for term in each[0].estimate.coef.index
        ]
        self.terms: list[tuple[str, str]] = list(dict.fromkeys(key[2:] for key in keys))
        with one_blas_thread():
            values, root = joint_root(list(fits.values()))
        is_known = np.isfinite(root[0])
        self.values, self.root = values[is_known], root[:, is_known]  # covariance = root' root
        self.place = {key: j for j, key in enumerate(compress(keys, is_known))}
        self.subject = answer.subject.tail if answer.subject.tail in self.tails else self.tails[0]
        self.comparisons = dict(self._comparisons())

    def levels_of(self, tail: str) -> list[float]:
        return sorted({q for own, q, *_ in self.place if own == tail})

    @property
    def middle(self) -> float:
        """The level at which a prior on a term counts."""
        levels = self.levels_of(self.subject)
        return levels[patterns.middle(levels)]

    def row(self, tail: str, q: float, term: tuple[str, str]) -> np.ndarray | None:
        """The weights that pick one coefficient out of the vector; None if it is not there."""
        if (at := self.place.get((tail, q, *term))) is None:
            return None
        return np.eye(1, len(self.values), at)[0]

    def _comparisons(self) -> list[tuple[str, np.ndarray]]:
        """For each comparison of the answer, its weights on the vector: (levels, coefficients)."""
        found = []
        for compared in self.answer.compared:
            name, terms = compared.outcome.name, compared.outcome.design.terms
            for row in (row for rows in compared.by_contrast.values() for row in rows):
                weights = np.zeros((len(self.levels), len(self.values)))
                for q in compared.levels:
                    for j in np.flatnonzero(compared.weights[row]):
                        at = self.place[self.subject, q, name, terms[j]]
                        weights[self.levels.index(q), at] = compared.weights[row, j]
                found.append((label_of(compared, row), weights))
        return found

    @property
    def df(self) -> float:
        """The degrees of freedom of the answer's lead comparison, or else of a typical term."""
        leads = [(one, one.curves) for one in self.answer.compared if one.by_contrast]
        each = [curves.df[one.middle, one.lead] for one, curves in leads if curves is not None]
        curves = self.answer.subject.curves
        df = float(min(each) if each or curves is None else np.median(curves.df))
        return df if df < _MANY_DEGREES else np.inf

    @property
    def coords(self) -> dict[str, Any]:
        terms = [f"{outcome}:{term}" for outcome, term in self.terms]
        contrasts = {"contrast": list(self.comparisons)} if self.comparisons else {}
        return {"tail": self.tails, "q": self.levels, "term": terms} | contrasts

    def reported(self, vectors: Any) -> dict[str, tuple[tuple[str, ...], Any]]:
        """The variables of the posterior, from arrays or tensors (..., coefficients).

        They are NaN where a tail lacks a coefficient, or has no standard error for it.
        """
        at = np.array(
            [
                [[self.place.get((tail, q, *term), -1) for term in self.terms] for q in self.levels]
                for tail in self.tails
            ]
        )
        found: dict[str, tuple[tuple[str, ...], Any]] = {}
        found["coef"] = ("tail", "q", "term"), vectors[..., at] + np.where(at < 0, np.nan, 0.0)
        if not self.comparisons:
            return found
        weights = np.stack(list(self.comparisons.values()), axis=1)
        places = np.arange(weights[..., 0].size).reshape(weights.shape[:2])
        values = (vectors @ weights.reshape(places.size, -1).T)[..., places]
        values = values + np.where(weights.any(axis=2), 0.0, np.nan)
        low, high = (self.levels.index(self.levels_of(self.subject)[end]) for end in (0, -1))
        found["comparison"] = ("q", "contrast"), values
        if high > low:
            found["comparison_change"] = ("contrast",), values[..., high, :] - values[..., low, :]
        return found
