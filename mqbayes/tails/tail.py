"""What a tail declares. Solving, errors, tests and saving are the same for all."""

from abc import ABC, abstractmethod

import numpy as np

from mqbayes.tails.first_stage import FirstStage
from mqbayes.tails.posterior.atoms import Atoms
from mqbayes.tails.regression import Regression


class Tail(ABC):
    """An M-quantile regression of some atoms on some columns, for each outcome."""

    name: str

    @abstractmethod
    def atoms(self, first: FirstStage, h: int) -> Atoms:
        """The posterior of the quantity whose tail this is, in each cell of outcome h."""

    def columns(self, first: FirstStage, h: int) -> np.ndarray:
        """The standardised design."""
        return first.rows[h].x

    def regressions(self, first: FirstStage, is_robust: bool) -> list[Regression]:
        """One for each outcome."""
        return [
            Regression(
                atoms=self.atoms(first, h),
                x=self.columns(first, h),
                unit=rows.unit,
                over_nodes=first.is_continuous(h),
                is_robust=is_robust,
                tilt=first.tilt(h),
            )
            for h, rows in enumerate(first.rows)
        ]
