"""One outcome of a fit, in the plug-in form that `maketables.ETable` reads."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from mqbayes.inference.result import Result


@dataclass(frozen=True, repr=False)
class Column:
    """A column for a table of regressions."""

    result: Result
    h: int

    def __repr__(self) -> str:
        return f"<Column of {self.__maketables_depvar__}: {self.result.estimate.cell}>"

    @property
    def __maketables_depvar__(self) -> str:
        return self.result.estimate.panel.outcome_names[self.h]

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        names = {"estimate": "b", "z": "t", "lower": "ci95l", "upper": "ci95u"}
        return self.result.table().loc[self.__maketables_depvar__].rename(columns=names)

    def __maketables_stat__(self, key: str) -> Any:
        fit = self.result.estimate
        return {
            "N": len(fit.panel.outcomes[self.h].y),
            "units": fit.n_units,
            "q": f"{fit.q:g}",
            "K": fit.layout.table[self.h] if fit.layout.apart else fit.k,
            "method": fit.method,
            "se_type": self.result.error_kind,
            "ll": fit.loglik,
            "aic": fit.aic,
            "bic": fit.bic,
        }.get(key)

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"units": "Units", "K": "Components", "method": "Estimator"}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["q", "K", "N", "units"]


def of(result: Result) -> list[Column]:
    """A column for each outcome."""
    return [Column(result, h) for h in range(len(result.estimate.panel.outcomes))]
