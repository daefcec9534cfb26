"""The size of a difference in words: in the outcome's units or, for a log, as a ratio."""

from dataclasses import dataclass

import numpy as np

from mqbayes.answers.comparisons import Interval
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
    """Sizes have the digits that suit one standard error."""

    log_base: float | None
    se: float

    def ratio(self, value: float) -> float:
        assert self.log_base is not None
        return float(np.exp(np.clip(value * self.log_base, -50, 50)))

    def is_manifold(self, value: float) -> bool:
        return self.log_base is not None and self.ratio(value) >= _MANIFOLD

    def signed(self, value: float) -> str:
        """As in "+3.1" or "−12%"."""
        if self.log_base is None:
            return signed(value, 3 * self.se)
        return signed(100 * (self.ratio(value) - 1), 500 * self.se * self.log_base) + "%"

    def _amount(self, value: float) -> str:
        return self.signed(value).lstrip("+−")

    def size(self, value: float) -> str:
        """As in "3.1 lower", "12% higher" or "4.2 times as high"."""
        if self.is_manifold(value):
            return f"{self.ratio(value):,.1f} times as high"
        return f"{self._amount(value)} {'lower' if value < 0 else 'higher'}"

    def span(self, low: float, high: float, centre: float = 0.0) -> str:
        """As in "0.4 to 5.8 lower", or "0.4 lower to 5.8 higher"."""
        if self.is_manifold(high) and (self.is_manifold(low) or self.is_manifold(centre)):
            return f"{self.ratio(low):,.1f} to {self.size(high)}"
        if low * high <= 0 or self.is_manifold(high):
            return f"{self.size(low)} to {self.size(high)}"
        near, far = sorted((low, high), key=abs)
        return f"{self._amount(near)} to {self.size(far)}"

    def limits(self, found: Interval) -> str:
        """The interval, without a direction that its estimate has given already."""
        text = self.span(found.lower, found.upper, found.estimate)
        if text.count("lower") + text.count("higher") + text.count("times") > 1:
            return text
        return text.removesuffix(" lower").removesuffix(" higher").removesuffix(" times as high")
