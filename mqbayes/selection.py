"""Choosing K, and the number of states, for each level of q."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress, product
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from mqbayes.exceptions import InputError, choice
from mqbayes.fit_warnings.collect import DRIFT, FIRST_STAGE, of_data, of_instability, warnings_of
from mqbayes.fit_warnings.feasible import followable
from mqbayes.fit_warnings.reliability import TOO_FEW_UNITS
from mqbayes.fit_warnings.undetermined import REST_ON_A_FEW
from mqbayes.maximisation.options import Candidate
from mqbayes.standard_errors.bootstrap import Plan
from mqbayes.standard_errors.result import Result

CRITERIA = ("bic", "aic", "icl")
_CLEARLY_WORSE = (
    0.1  # A K whose log-likelihood is this much lower for each unit has merged classes.
)
_ENOUGH_NORMALS = 3  # A first stage needs only the shape of the effects, and not their classes.


class Criterion(NamedTuple):
    """How a search chooses among its fits."""

    criterion: str
    min_mass: float


class Selection:
    """The fits of one tail to one data set, and the choice among them at each level of q.

    A model whose starts all failed is None. Without a rule there is one fit, and it is chosen.
    """

    def __init__(
        self,
        fits: Mapping[Candidate, Result | None],
        rule: Criterion | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        self.fits, self.rule = dict(fits), rule
        self.labels = dict(labels or {})  # These are the user's names for columns.
        self.criterion, self.min_mass = rule or Criterion("bic", 0.0)
        fit = next(filter(None, fits.values())).estimate
        self.panel, self.method, self.tail = fit.panel, fit.method, fit.tail.name
        sizes = [f"k_{name}" for name in fit.panel.outcome_names] if fit.layout.apart else ["k"]
        self.axes = [*sizes, "states"]  # These columns of the table have a model's sizes.
        self.levels = sorted({candidate.q for candidate in fits})
        candidates = compress(fits, self.table["selected"]) if rule else fits
        self.chosen = {candidate.q: candidate for candidate in candidates}

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each model, with its criteria and whether it was selected."""
        table = pd.DataFrame([self._row(candidate, fit) for candidate, fit in self.fits.items()])
        best = table[table["admissible"]].groupby("q")[self.criterion].idxmin()
        return table.assign(selected=table.index.isin(best))

    @property
    def maxima(self) -> pd.DataFrame:
        """The table with a row for each maximum: in two stages, all levels share those at 0.5."""
        if self.method == "joint":
            return self.table
        return self.table[self.table["q"] == self.levels[0]].assign(q=0.5)

    @property
    def corrections(self) -> tuple[str, ...]:
        """The warnings about rules that its fits were saved without."""
        estimates = (fit.estimate for fit in self.fits.values() if fit)
        return tuple(dict.fromkeys(text for fit in estimates for text in fit.corrections))

    @property
    def has_choice(self) -> bool:
        """Whether there is more than one model to choose from at some level."""
        return len(self.fits) > len(self.levels)

    def _row(self, candidate: Candidate, fit: Result | None) -> dict[str, object]:
        names = ("loglik", "n_params", "aic", "bic", "icl", "entropy")
        place = dict(zip(["q", *self.axes], [candidate.q, *candidate.sizes], strict=True))
        if fit is None:
            missing = dict.fromkeys([*names, "min_mass"], np.nan)
            return place | missing | {"converged": False, "admissible": False}
        estimate = fit.estimate.first
        view = estimate.quantities.view(estimate.theta)
        least = min(estimate.masses.min(), view.occupancy.min())
        criteria = {name: getattr(estimate, name) for name in names}
        is_admissible = bool(least >= self.min_mass and not estimate.degenerate)
        verdict = {"min_mass": least, "converged": estimate.converged, "admissible": is_admissible}
        return place | criteria | verdict

    def nothing_admissible(self, q: float) -> str:
        if all(max(candidate.sizes) == 1 for candidate in self.fits):
            return (
                f"No solution at q = {q:g} is admissible: the fit did not converge, or a scale "
                "went to zero. Look for a group or a visit in which an outcome never varies."
            )
        return (
            f"No solution at q = {q:g} is admissible: each has a mass below {self.min_mass:g}, is "
            "degenerate or did not converge. Include smaller values of k, or lower min_mass."
        )

    def level(self, q: float | None) -> float:
        """The level that q means; it may be left out if there is only one."""
        if q is None and len(self.levels) == 1:
            return self.levels[0]
        for level in self.levels:
            if isinstance(q, Real) and abs(float(q) - level) < 1e-7:
                return level
        raise InputError(f"Choose q from the levels searched, {self.levels}, not {q!r}.")

    def choice(self, q: float | None) -> Candidate:
        """The chosen candidate at one level."""
        if (q := self.level(q)) not in self.chosen:
            raise InputError(self.nothing_admissible(q))
        return self.chosen[q]

    def at(self, levels: Sequence[float] | None = None) -> list[Result]:
        """The chosen fits at some levels, or at all; each must have one."""
        wanted = self.levels if levels is None else pd.Series(levels).drop_duplicates()
        return [self.result(self.choice(q)) for q in wanted]

    def result(self, candidate: Candidate) -> Result:
        """The fit of one candidate."""
        if (fit := self.fits.get(candidate)) is None:
            raise InputError(f"The search has no fit at {candidate}: see its table.")
        return fit

    def bootstrapped(self, plan: Plan) -> "Selection":
        """A copy in which the chosen fits have bootstrap errors."""
        plan = replace(plan, shared=True)
        chosen = {
            candidate: self.result(candidate).bootstrapped(plan)
            for candidate in self.chosen.values()
        }
        return Selection(self.fits | chosen, self.rule, self.labels)

    def selected(self) -> Sequence[Result]:
        """The chosen fits, by ascending q."""
        return [self.result(candidate) for candidate in self.chosen.values()]

    def warnings(self) -> list[str]:
        """What the user should know about the choice and the chosen fits."""
        if self.rule is None:
            return warnings_of(*self.at())
        messages = [
            f"Every start failed at {candidate}." for candidate, fit in self.fits.items() if not fit
        ]
        fits = {candidate: fit.estimate.first for candidate, fit in self.fits.items() if fit}
        if stalled := [str(candidate) for candidate, fit in fits.items() if not fit.converged]:
            messages.append(f"No convergence, and so no candidate, at {'; '.join(stalled)}.")
        for q in self.levels:
            if q not in self.chosen:
                messages.append(self.nothing_admissible(q))
            else:
                messages += self._at_the_edge(self.chosen[q])
        each = {
            fit: warnings_of(fit) + followable(fit.estimate, self._of_neighbours(fit))
            for fit in self.selected()
        }
        for fit, texts in each.items():
            for text in texts:
                is_shared = text.startswith(FIRST_STAGE) or text in of_data(fit.estimate)
                is_shared |= any(part in text for part in (TOO_FEW_UNITS, DRIFT, REST_ON_A_FEW))
                is_shared |= len(each) > 1 and all(text in others for others in each.values())
                messages.append(text if is_shared else f"At q = {fit.estimate.q:g}: {text}")
        return list(dict.fromkeys(messages))

    def _at_the_edge(self, candidate: Candidate) -> Iterator[str]:
        """Whether a size was chosen at the end of its range. Two stages choose once for all q."""
        where = f"At q = {candidate.q:g}" if self.method == "joint" else "In the first stage"
        is_flexible = self.method != "joint" and self.panel.n_normal
        for axis, value in zip(self.axes, candidate.sizes, strict=True):
            tried = self.table[axis]
            if is_flexible and value >= _ENOUGH_NORMALS and value > tried.min():
                continue
            name = {"k": "K", "states": "the number of states"}.get(axis, axis)
            if tried.nunique() > 1 and value > 1 and value in (tried.min(), tried.max()):
                yield (
                    f"{where} the choice of {name}, {value}, lies at the edge of the range "
                    f"searched ({tried.min()} to {tried.max()}). Widen the range."
                )

    def _of_neighbours(self, fit: Result) -> list[str]:
        """Whether the coefficients survive a component or two more or fewer."""
        if not fit.estimate.tail.is_given_effects:  # The others do not report those coefficients.
            return []
        candidate, maximum = fit.estimate.candidate, fit.estimate.first
        prefix = "" if self.method == "joint" else FIRST_STAGE
        for change, axis in product((1, -1, 2, -2), range(len(candidate.sizes) - 1)):
            other = self.fits.get(candidate.resized(axis, change))
            if other is None or (rival := other.estimate.first).degenerate:
                continue
            if self.panel.spec.membership_is_implied:
                continue  # The tail reports more than the coefficients within classes.
            if prefix and self.panel.n_normal and 1 in (maximum.k, rival.k):
                continue  # Coefficients within classes mean another thing than those without.
            found = of_instability(
                fit.first, rival.coef.to_numpy(), f"K = {rival.candidate.k_text}"
            )
            if found and (maximum.loglik - rival.loglik) / maximum.n_units < _CLEARLY_WORSE:
                return [prefix + text for text in found]
        return []


def checked_criterion(criterion: str, min_mass: float) -> Criterion:
    """Check the options of a selection."""
    choice("criterion", criterion, CRITERIA)
    if not isinstance(min_mass, int | float) or not 0 <= min_mass < 1:
        raise InputError(f"min_mass must be a number from 0 up to 1, not {min_mass!r}.")
    return Criterion(criterion, min_mass)
