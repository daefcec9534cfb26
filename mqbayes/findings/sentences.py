"""A pattern and its sizes, in words. They describe associations, and never claim a cause."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mqbayes.findings.patterns import Band, middle
from mqbayes.findings.subjects import Subject
from mqbayes.panel.specification import Specification

_MOST_COMPARISONS = 3  # in one sentence
_CHANGE = {
    "widens": "So it rises with q, which goes with a wider spread.",
    "narrows": "So it falls with q, which goes with a narrower spread.",
    "other": "So it changes with q.",
}
_ASSUMED = "The model assumes that this is the same at every q."


def signed(value: float, se: float) -> str:
    """With its sign, and as many decimals as show two digits of the standard error."""
    decimals = max(1 - int(np.floor(np.log10(se))), 0) if se > 0 else 2
    text = f"{value:+,.{decimals}f}" if decimals < 7 and abs(value) < 1e9 else f"{value:+.2e}"
    if not float(text.replace(",", "")):
        return text[1:]
    return text.replace("-", "−", 1) if value < 0 else text


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def joined(texts: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(texts[:-1]), texts[-1]]))


def assumed_of_dropout(spec: Specification) -> str:
    """If a model assumes that leaving depends on unseen values, a clause that says how."""
    if not spec.dropout or not spec.has_dropout_weights:
        return ""
    delta = spec.dropout["delta"]
    by_outcome = delta if isinstance(delta, Mapping) else {"outcome": delta}
    sizes = [
        f"delta = {d:g} for each SD of the unseen {name}" for name, d in by_outcome.items() if d
    ]
    among = f", where {spec.dropout['among']}" if spec.dropout.get("among") else ""
    return f"the log odds of leaving change by {joined(sizes)}{among}" if sizes else ""


@dataclass(frozen=True)
class Wording:
    """One subject in one tail."""

    subject: Subject
    bands: Sequence[Band]  # one for each of its comparisons
    levels: list[float]
    place: Callable[[str], str]  # from "low", "typical" or "high" to a phrase

    @property
    def known(self) -> list[int]:
        """The comparisons that have errors."""
        return [j for j, band in enumerate(self.bands) if (band.se > 0).all()]

    def _shown(self, i: int) -> list[int]:
        """Of many comparisons, only the one that is largest at a level."""
        if len(self.known) <= _MOST_COMPARISONS:
            return self.known
        return [max(self.known, key=lambda j: abs(self.bands[j].estimate[i]))]

    def _where(self, i: int) -> str:
        q = self.levels[i]
        side = "typical" if q == 0.5 else "low" if q < 0.5 else "high"
        return f"{capitalised(self.place(side))} (q = {q:g})"

    def _number(self, j: int, values: np.ndarray, i: int) -> str:
        return signed(values[i], self.bands[j].se.min())

    def _sizes(self, i: int, first: int) -> str:
        """At level i, for the comparisons that were chosen at the level that is quoted `first`."""
        texts: list[str] = []
        for j in self._shown(first):
            band, kind = self.bands[j], "95% interval " if i == first and not texts else ""
            size, lower, upper = (self._number(j, v, i) for v in (band.estimate, *band[2:]))
            qualifier = self.subject.comparisons[j].qualifier
            texts.append(f"{size} ({kind}{lower} to {upper}) {qualifier}".strip())
        if i == first and len(self.known) > _MOST_COMPARISONS:
            return f"{texts[0]}, the largest of {len(self.known)} comparisons"
        return joined(texts)

    def _statement(self, i: int, is_clear: bool = True) -> str:
        subject, sizes = self.subject, self._sizes(i, i)
        place = ", ".join(filter(None, [self._where(i), subject.proviso]))
        what = f"difference in {subject.measure} for {subject.opening}"
        if is_clear:
            return f"{place}, the {what} is {sizes}."
        return f"{place}, there is no clear {what.rstrip(',')}: {sizes}."

    def _clearest(self) -> int:
        """The middle level, unless the bands leave out zero only elsewhere."""
        bands = [self.bands[j] for j in self.known]
        is_clear = np.any([(band.lower > 0) | (band.upper < 0) for band in bands], axis=0)
        if is_clear[middle(self.levels)] or not is_clear.any():
            return middle(self.levels)
        return int(np.max([np.abs(band.estimate) / band.se for band in bands], axis=0).argmax())

    def _shift(self) -> str:
        first = self._clearest()
        ends = [
            f"{joined([self._number(j, self.bands[j].estimate, i) for j in self._shown(first)])} "
            f"at q = {self.levels[i]:g}"
            for i in (0, -1)
        ]
        return f"{self._statement(first)} It does not clearly change with q: {'; '.join(ends)}."

    def _change(self, pattern: str) -> str:
        later = [len(self.levels) - 1]
        if pattern == "other" and len(self.levels) > 2:
            later.insert(0, len(self.levels) // 2)
        others = [f"{self._where(i)}, it is {self._sizes(i, 0)}." for i in later]
        verdict = "The curve changes with q." if self.subject.is_curve else _CHANGE[pattern]
        return " ".join([self._statement(0), *others, verdict])

    def sentence(self, pattern: str, is_assumed: bool) -> str:
        centre, is_single = middle(self.levels), len(self.levels) == 1
        if pattern == "none":
            first = self._statement(centre, is_clear=False)
            if is_single:
                return first
            return f"{first} {_ASSUMED if is_assumed else 'Nor is there at any other q.'}"
        if is_single:
            return self._statement(0)
        if pattern == "assumed":
            return f"{self._statement(centre)} {_ASSUMED}"
        return self._shift() if pattern == "shift" else self._change(pattern)
