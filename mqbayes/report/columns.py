"""One outcome of a fit, in the plug-in form that `maketables.ETable` reads."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from mqbayes.estimators import wording
from mqbayes.exceptions import InputError
from mqbayes.standard_errors.result import Result

_OF_SPLINE = re.compile(r"(\b(?:bs|cr|cc)\((?:[^()]|\([^()]*\))*\))\[(\d+)\]")


def _counted_from_zero(terms: list[str], term: str) -> str:
    """A spline's columns as statsmodels names them, so that equal coefficients share a row."""

    def renumbered(match: re.Match[str]) -> str:
        starts_at_zero = any(f"{match[1]}[0]" in other for other in terms)
        return match[0] if starts_at_zero else f"{match[1]}[{int(match[2]) - 1}]"

    return _OF_SPLINE.sub(renumbered, term)


@dataclass(frozen=True, repr=False)
class Column:
    """A column for a table of regressions."""

    result: Result
    h: int
    pooled: pd.DataFrame | None = None  # estimates over imputations, of which `result` is the first

    def __repr__(self) -> str:
        return f"<Column of {self.__maketables_depvar__}: {self.result.estimate.candidate}>"

    @property
    def __maketables_depvar__(self) -> str:
        return self.result.estimate.panel.outcome_names[self.h]

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        names = {"estimate": "b", "z": "t", "lower": "ci95l", "upper": "ci95u"}
        table = self.result.table() if self.pooled is None else self.pooled
        table = table.loc[self.__maketables_depvar__].rename(columns=names)
        return table.rename(index=partial(_counted_from_zero, list(table.index)))

    def __maketables_stat__(self, key: str) -> Any:
        fit = self.result.estimate
        if self.pooled is not None and key in ("ll", "aic", "bic", "K"):
            return self.pooled.attrs.get(key)
        return {
            "N": len(fit.panel.outcomes[self.h].y),
            "units": fit.n_units,
            "q": f"{fit.q:g}",
            "K": fit.layout.table[self.h] if fit.layout.apart else fit.k,
            "method": fit.method,
            "tail": wording.whose(fit).removeprefix("the tail of "),
            "assumed": ", ".join(fit.tail.assumed_terms(fit.panel, self.h)) or None,
            "se_type": self.result.error_kind,
            "ll": fit.loglik,
            "aic": fit.aic,
            "bic": fit.bic,
        }.get(key)

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {
            "units": "Units",
            "K": "Components",
            "method": "Estimator",
            "tail": "Tail of",
            "assumed": "Assumed the same at every q",
        }

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        assumed = ["assumed"] if self.__maketables_stat__("assumed") else []
        return ["tail", "q", "K", "N", "units", *assumed]


def of(result: Result) -> list[Column]:
    """A column for each outcome."""
    return [Column(result, h) for h in range(len(result.estimate.panel.outcomes))]


def pooled(results: Sequence[Result], estimates: pd.DataFrame) -> list[Column]:
    """A column for each outcome, from several imputations."""
    estimates.attrs["K"] = ", ".join(
        sorted({result.estimate.candidate.k_text for result in results})
    )
    return [replace(column, pooled=estimates) for column in of(results[0])]


def attribute(fit: Any, name: str) -> Any:
    """What `__getattr__` gives, for a fit of one outcome to be a column itself."""
    if not name.startswith("__maketables_"):
        return object.__getattribute__(fit, name)
    first, *others = fit.table_columns()
    if others and name == "__maketables_depvar__":
        raise InputError("A column holds one outcome: give ETable fit.table_columns().")
    return getattr(first, name)
