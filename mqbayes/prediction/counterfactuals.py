"""The fitted rows with some covariates changed, and their predictions for the population."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.estimators.estimate import Estimate
from mqbayes.exceptions import InputError, listing
from mqbayes.panel import new_rows
from mqbayes.panel.formulas.encoding import Encoder
from mqbayes.prediction.slopes import derivative


def _jumps(text: str) -> bool:
    """Whether an expression compares or rounds, outside any names in quotes."""
    bare = re.sub(r"""([`'"]).*?\1""", "", text)
    return bool(re.search(r"[<>%]|[=!]=|//|\b(?:floor|ceil|round|sign)\(", bare))


def is_factor(column: pd.Series, encoders: list[Encoder]) -> bool:
    """Whether a column is text, or some formula takes its numbers as labels."""
    return not pd.api.types.is_numeric_dtype(column) or any(
        encoder.levels[text] is not None
        and list(factor.columns) == [column.name]
        and not _jumps(text)
        for encoder in encoders
        for text, factor in encoder.factors.items()
    )


Encoded = list[np.ndarray]  # rows as each of `Counterfactual.encoders` sees them


@dataclass(frozen=True)
class Counterfactual:
    """The rows that outcome h used. If `between`, Mundlak means follow any change to them."""

    fit: Estimate
    h: int
    table: pd.DataFrame
    between: bool

    @classmethod
    def of(cls, fit: Estimate, h: int, between: bool) -> "Counterfactual":
        panel = fit.panel
        names = panel.membership.encoder.columns + panel.random_spread.encoder.columns
        units = panel.data.groupby(new_rows.find_units(panel.ids, panel.data[panel.spec.unit]))
        # A unit-level covariate need only be given in one of the unit's rows.
        filled = {
            n: panel.data[n].fillna(units[n].transform("first")).ffill().bfill() for n in names
        }
        data = panel.data.assign(**filled)
        return cls(fit, h, data.iloc[panel.outcomes[h].rows], between)

    @property
    def encoders(self) -> list[Encoder]:
        """The formula's, and those of whatever else the tail's prediction depends on."""
        panel, outcome = self.fit.panel, self.fit.panel.outcomes[self.h]
        if self.fit.tail.is_given_effects:
            return [outcome.design.encoder, panel.membership.encoder, panel.random_spread.encoder]
        if self.fit.tail.uses_history and outcome.spread:
            return [outcome.design.encoder, outcome.spread.design.encoder]
        return [outcome.design.encoder]

    def uses(self, name: str) -> bool:
        return any(name in encoder.columns for encoder in self.encoders)

    def set(self, values: Mapping[str, Any]) -> "Counterfactual":
        """With each column given one value, or one for each row."""
        table = self.table.copy()
        for name, value in values.items():
            if isinstance(kind := table[name].dtype, pd.CategoricalDtype):
                if value not in kind.categories:
                    known = listing(kind.categories)
                    raise InputError(f"{name!r} has no level {value!r}. Its levels are {known}.")
                value = pd.Categorical([value] * len(table), dtype=kind)
            elif kind.kind in "fiub" and np.asarray(value).dtype.kind not in "fiub":
                raise InputError(f"{name!r} holds numbers, and cannot be set to {value!r}.")
            table[name] = value
        return Counterfactual(self.fit, self.h, table, self.between)

    def encoded(self) -> Encoded:
        return [encoder(self.table) for encoder in self.encoders]

    def is_factor(self, name: str) -> bool:
        return is_factor(self.table[name], self.encoders)

    def slope(self, name: str, fitted: pd.Series) -> Encoded:
        """The derivative of `encoded` in a column. It stays within the range that splines know."""
        for encoder in self.encoders:
            for text, factor in encoder.factors.items():
                if name in factor.columns and _jumps(text):
                    raise InputError(
                        f"{text!r} may jump as {name!r} changes, so there is no slope to average. "
                        f"Compare values with average_prediction(at={{{name!r}: [...]}})."
                    )
        x = self.table[name].to_numpy(float)

        def encode(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
            table = self.table.iloc[rows].assign(**{name: values})
            return np.hstack([encoder(table) for encoder in self.encoders])

        slopes = derivative(encode, x, fitted.to_numpy())
        if (steep := np.isnan(slopes).any(axis=1)).any():
            raise InputError(
                f"The slope in {name!r} is infinite where it is {x[steep][0]:g} ({steep.sum():,} "
                f"such row(s)), so it has no average. Compare values with average_prediction("
                f"at={{{name!r}: [...]}}), or take the slope at other values with at=."
            )
        return np.hsplit(slopes, np.cumsum([len(encoder.names) for encoder in self.encoders])[:-1])
