"""Mundlak and Chamberlain terms: the paper's auxiliary regression for endogenous covariates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mqbayes.exceptions import InputError
from mqbayes.panel.formulas.encoding import Encoder

FORMS = ("mean", "intercept", "sum", "occasion")


@dataclass(frozen=True)
class Mundlak:
    """Which columns of an encoded matrix are endogenous, and how they are treated."""

    form: str
    columns: list[int]
    slopes: list[int]  # random or Markov columns other than the intercept
    waves: pd.Index

    def summarise(
        self, x: np.ndarray, unit: np.ndarray, wave: np.ndarray, n_units: int
    ) -> np.ndarray:
        """Each unit's means, sums or values by wave: (units, columns, summaries), else NaN."""
        width = len(self.waves) if self.form == "occasion" else 1
        out = np.full((n_units, len(self.columns), width), np.nan)
        counts = np.bincount(unit, minlength=n_units)
        seen = counts > 0
        for j, column in enumerate(self.columns):
            if self.form == "occasion":
                out[unit, j, wave] = x[:, column]
            else:
                sums = np.bincount(unit, x[:, column], n_units)[seen]
                out[seen, j, 0] = sums / counts[seen] if self.form == "mean" else sums
        return out

    def names(self, names: list[str]) -> tuple[list[str], list[int]]:
        """Names of the expanded columns, and the original column that each belongs beside."""
        kept, added, beside = list(names), [], []
        for column in self.columns:
            name = names[column]
            if self.form == "mean":
                kept[column] = f"within({name})"
            new = {
                "mean": [f"between({name})"],
                "sum": [f"sum({name})"],
                "occasion": [f"at({name}, {wave})" for wave in self.waves],
            }[self.form]
            added += new
            beside += [column] * len(new)
        products = [f"{summary}:{kept[slope]}" for slope in self.slopes for summary in added]
        return kept + added + products, [*range(len(kept)), *beside, *[len(kept)] * len(products)]

    def expand(self, x: np.ndarray, summaries: np.ndarray) -> np.ndarray:
        """Add the terms, given the summaries of each row's unit."""
        if not self.columns:
            return x
        n, width = x.shape[1], summaries.shape[1] * summaries.shape[2]
        added = summaries.reshape(len(x), width)
        out = np.empty((len(x), n + width * (1 + len(self.slopes))), order="F")
        out[:, :n], out[:, n : n + width] = x, added
        if self.form == "mean":
            out[:, self.columns] -= added
        for j, slope in enumerate(self.slopes, start=1):
            out[:, n + j * width : n + (j + 1) * width] = added * out[:, [slope]]
        return out

    def check(self, x: np.ndarray, encoder: Encoder, unit: np.ndarray) -> list[int]:
        """Refuse terms that cannot be split, and give the other columns that never change.

        Rows are sorted by unit.
        """
        counts = np.bincount(unit)
        counts = counts[counts > 0]
        if self.columns and self.form == "occasion" and (counts != len(self.waves)).any():
            raise InputError(
                f"mundlak_form='occasion' needs a balanced panel, but "
                f"{(counts != len(self.waves)).sum():,} unit(s) lack some of the "
                f"{len(self.waves)} waves. Use mundlak_form='mean'."
            )
        fixed: dict[str, list[int]] = {"within": [], "between": []}
        for column in self.columns:
            values = x[:, column]
            means = np.add.reduceat(values, np.cumsum(counts) - counts) / counts
            within = np.abs(values - np.repeat(means, counts)).max()
            for where, spread in (("within", within), ("between", np.ptp(means))):
                fixed[where] += [column] if spread <= 1e-13 * np.abs(values).max() else []
        for where, columns in fixed.items():
            splittable = {encoder.owners[j].key for j in self.columns if j not in columns}
            for j in columns:
                if self.form != "mean" or encoder.owners[j].key not in splittable:
                    raise InputError(
                        f"The Mundlak covariate {encoder.names[j]!r} never varies {where} units, "
                        "so it cannot be split. Take it out of mundlak= and leave it in the "
                        "formula."
                    )
        return fixed["within"]
