"""The fitted rows with some covariates changed, and their predictions for the population."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mqbayes.errors import InputError, listing
from mqbayes.inference.estimate import Estimate
from mqbayes.panel import new_rows
from mqbayes.panel.arrays import Panel
from mqbayes.panel.formulas.encoding import Encoder
from mqbayes.parameters.probabilities import softmax


def _jumps(text: str) -> bool:
    """Whether an expression compares or rounds, outside any names in quotes."""
    bare = re.sub(r"""([`'"]).*?\1""", "", text)
    return bool(re.search(r"[<>%]|[=!]=|//|\b(?:floor|ceil|round|sign)\(", bare))


class Encoded(NamedTuple):
    """Rows as the formula and as membership see them."""

    terms: np.ndarray
    membership: np.ndarray

    def moved(self, slope: "Encoded", step: float) -> "Encoded":
        return Encoded(*(a + step * b for a, b in zip(self, slope, strict=True)))


@dataclass(frozen=True)
class Rows:
    """The rows that outcome h used. If `between`, Mundlak means follow any change to them."""

    fit: Estimate
    h: int
    table: pd.DataFrame
    between: bool

    @classmethod
    def of(cls, fit: Estimate, h: int, between: bool) -> "Rows":
        panel, names = fit.panel, fit.panel.membership.encoder.columns
        units = panel.data.groupby(new_rows.find_units(panel.ids, panel.data[panel.spec.unit]))
        # A membership covariate need only be given in one of a unit's rows.
        data = panel.data.assign(**{name: units[name].transform("first") for name in names})
        return cls(fit, h, data.iloc[panel.outcomes[h].rows], between)

    @property
    def encoders(self) -> tuple[Encoder, Encoder]:
        return self.fit.panel.outcomes[self.h].design.encoder, self.fit.panel.membership.encoder

    def uses(self, name: str) -> bool:
        return any(name in encoder.columns for encoder in self.encoders)

    def set(self, values: Mapping[str, Any]) -> "Rows":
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
        return Rows(self.fit, self.h, table, self.between)

    def encoded(self) -> Encoded:
        return Encoded(*(encoder(self.table) for encoder in self.encoders))

    def is_factor(self, name: str) -> bool:
        return not pd.api.types.is_numeric_dtype(self.table[name]) or any(
            encoder.levels[text] is not None and list(factor.columns) == [name] and not _jumps(text)
            for encoder in self.encoders
            for text, factor in encoder.factors.items()
        )

    def slope(self, name: str, fitted: pd.Series) -> Encoded:
        """The derivative of `encoded` in a column. It stays within the range that splines know."""
        for encoder in self.encoders:
            for text, factor in encoder.factors.items():
                if name in factor.columns and _jumps(text):
                    raise InputError(
                        f"{text!r} may jump as {name!r} changes, so there is no slope to average. "
                        f"Compare values with average_prediction(at={{{name!r}: [...]}})."
                    )
        x, step = self.table[name].to_numpy(float), 1e-6 * fitted.std()
        low = np.where(x < fitted.min(), x - step, np.maximum(x - step, fitted.min()))
        high = np.where(x > fitted.max(), x + step, np.minimum(x + step, fitted.max()))
        ends = (self.set({name: end}).encoded() for end in (high, low))
        return Encoded(*((a - b) / (high - low)[:, None] for a, b in zip(*ends, strict=True)))


class Population:
    """Each row's M-quantile, averaged over the distribution of the random effects."""

    def __init__(self, rows: Rows, encoded: Encoded, is_observed: bool) -> None:
        panel: Panel = rows.fit.panel
        self.fit, self.h, outcome = rows.fit, rows.h, panel.outcomes[rows.h]
        design, summaries = outcome.design, outcome.design.summaries
        if rows.between:
            cells = outcome.unit, outcome.wave, panel.n_units
            summaries = design.mundlak.summarise(encoded.terms, *cells)
        self.x = design.assemble(encoded.terms, summaries[outcome.unit])
        z = encoded.membership @ panel.membership.transform
        self.z = z if z.shape[1] > 1 else z[:1]
        self.wave = (
            new_rows.waves_of(panel, rows.table) if self.fit.states > 1 else np.zeros(1, int)
        )
        if (self.wave < 0).any():
            raise InputError(f"at= sets {panel.spec.time!r} to a time that is not a wave.")
        self.coarsening = outcome.coarsening if is_observed and outcome.kind else None

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        quantities, parts = self.fit.quantities, self.fit.layout.parts(theta)
        states = [softmax(parts.initial)]
        for _ in range(self.wave.max()):
            states.append(states[-1] @ softmax(parts.transitions))
        shares = softmax(self.z @ parts.masses.T)[:, :, None] * np.array(states)[self.wave, None]
        values = self.x @ quantities.tables(theta)[self.h].T
        if self.coarsening is not None:
            variance, n = np.zeros(len(values)), self.fit.layout.n_random
            if self.fit.layout.n_normal:
                effects, w = slice(self.h * n, (self.h + 1) * n), self.x[:, :n]
                variance = (w @ quantities(theta, "normal_cov")[effects, effects] * w).sum(axis=1)
            values = self.coarsening.mean(values, np.sqrt(np.maximum(variance, 0))[:, None])
        return (values * shares.reshape(len(shares), -1)).sum(axis=1)
