"""The size of a difference in words: in the outcome's units or, for a log, as a ratio."""

import re
from dataclasses import dataclass

import numpy as np

from mqbayes.answers.comparisons import Estimated
from mqbayes.findings.labels import Labels
from mqbayes.findings.sentences import signed
from mqbayes.panel.arrays import Outcome
from mqbayes.panel.formulas.inverses import logarithm

_MANIFOLD = 3.0  # From this ratio on, "times as high" reads better than a percentage.


def name_of(outcome: Outcome, labels: Labels) -> str:
    """What a sentence calls an outcome. A ratio is one of the quantity inside the logarithm."""
    if outcome.name in labels.given:
        return labels.of(outcome.name)
    if found := logarithm(outcome.expression):
        return labels.of(found[1])
    return labels.factor(outcome.expression)


@dataclass(frozen=True)
class Measure:
    """Every size has the form and the digits that suit the `main` comparison."""

    log_base: float | None
    main: Estimated

    def ratio(self, value: float) -> float:
        assert self.log_base is not None
        return float(np.exp(np.clip(value * self.log_base, -50, 50)))

    @property
    def is_manifold(self) -> bool:
        return self.log_base is not None and self.ratio(self.main.estimate) >= _MANIFOLD

    def signed(self, value: float) -> str:
        """As in "+3.1" or "−12%"."""
        if self.log_base is None:
            return signed(value, 3 * self.main.se)
        return signed(100 * (self.ratio(value) - 1), 500 * self.main.se * self.log_base) + "%"

    def _amount(self, value: float) -> str:
        if self.is_manifold:
            return f"{self.ratio(value):,.{1 if self.ratio(value) >= 1 else 2}f}"
        return self.signed(value).lstrip("+−")

    def _directed(self, value: float) -> str:
        direction = "lower" if value < 0 else "higher"
        return f"{self._amount(value)} {'times as high' if self.is_manifold else direction}"

    def size(self, value: float) -> str:
        """As in "3.1 lower", "12% higher" or "4.2 times as high", and never "0.0 higher"."""
        return re.sub(r"^(0\.0*)?0(?=%? )", r"less than \g<1>1", self._directed(value))

    def _ends(self, low: float, high: float) -> list[float] | None:
        """In the order in which they are read, unless each needs a direction of its own."""
        if self.is_manifold:
            return [low, high]
        return sorted((low, high), key=abs) if low * high > 0 else None

    def span(self, low: float, high: float) -> str:
        """As in "0.4 to 5.8 lower", or "0.4 lower to 5.8 higher"."""
        if (ends := self._ends(low, high)) is None:
            return f"{self._directed(low)} to {self._directed(high)}"
        return f"{self._amount(ends[0])} to {self._directed(ends[1])}"

    def limits(self, found: Estimated) -> str:
        """An interval, without the direction that its estimate has given already."""
        if (ends := self._ends(found.lower, found.upper)) is None:
            return self.span(found.lower, found.upper)
        return " to ".join(map(self._amount, ends))
