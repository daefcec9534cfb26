"""The fitted rows with some covariates changed, and their predictions for the population."""

import re
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mqbayes.errors import InputError, listing
from mqbayes.inference.estimate import Estimate
from mqbayes.inference.predicting.slopes import derivative
from mqbayes.panel import new_rows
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
        x, n_terms = self.table[name].to_numpy(float), len(self.encoders[0].names)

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
        return Encoded(slopes[:, :n_terms], slopes[:, n_terms:])


class Population:
    """Each row's M-quantile, averaged over the distribution of the random effects."""

    def __init__(self, rows: Rows, is_observed: bool) -> None:
        panel, self.rows, self.fit, self.h = rows.fit.panel, rows, rows.fit, rows.h
        self.outcome, self.encoded = panel.outcomes[rows.h], rows.encoded()
        self.x, self.z = self._designs(self.encoded)
        has_chain = self.fit.states > 1
        self.wave = new_rows.waves_of(panel, rows.table) if has_chain else np.zeros(1, int)
        if (self.wave < 0).any():
            raise InputError(f"at= sets {panel.spec.time!r} to a time that is not a wave.")
        self.coarsening = None
        if is_observed and self.outcome.kind:
            self.coarsening = self.outcome.kind.on(rows.table).by_class()

    def _designs(self, encoded: Encoded) -> tuple[np.ndarray, np.ndarray]:
        """The outcome's, and the standardised one of membership."""
        panel, outcome, design = self.fit.panel, self.outcome, self.outcome.design
        summaries = design.summaries
        if self.rows.between:
            cells = outcome.unit, outcome.wave, panel.n_units
            summaries = design.mundlak.summarise(encoded.terms, *cells)
        z = encoded.membership @ panel.membership.transform
        return design.assemble(encoded.terms, summaries[outcome.unit]), z if z.shape[1] > 1 else z[
            :1
        ]

    def along(self, slope: Encoded, distance: float) -> list[tuple[np.ndarray, "Population"]]:
        """The derivative along a slope, as a weighted sum of two predictions.

        Each row takes the step that moves its standardised design by `distance`.
        """
        size = max(np.abs(part).max() for part in slope) or 1.0
        reach = max(np.abs(part).max() for part in self.encoded) / size
        # The designs are at most quadratic in the encoded columns, so this quotient is exact.
        above, below = (
            self._designs(
                Encoded(*(a + step * b for a, b in zip(self.encoded, slope, strict=True)))
            )
            for step in (reach, -reach)
        )
        dx, dz = ((a - b) / (2 * reach) for a, b in zip(above, below, strict=True))
        speed = np.linalg.norm(dx @ self.outcome.basis.transform, axis=1) + np.linalg.norm(
            dz, axis=1
        )
        steps = distance / np.where(speed > 0, speed, 1.0)
        sides = []
        for step in (steps, -steps):
            moved = copy(self)
            moved.x = self.x + step[:, None] * dx
            moved.z = self.z + step[:, None] * dz if dz.any() else self.z
            sides.append((0.5 / step, moved))
        return sides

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
