"""The findings of one tail."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mqbayes.estimators import wording
from mqbayes.estimators.estimate import Estimate
from mqbayes.exceptions import InputError
from mqbayes.findings import patterns
from mqbayes.findings.labels import Labels
from mqbayes.findings.sentences import Wording, signed
from mqbayes.findings.subjects import Subject, main_subject
from mqbayes.hypotheses.curves import Curves

Subjects = dict[str, list[Subject]]  # The key is the outcome.


class Finding(NamedTuple):
    """What one tail says about one term and one outcome."""

    outcome: str
    subject: Subject
    is_main: bool  # True if it is about the term that the analysis seems to be for.
    pattern: str
    sentence: str
    sizes: str  # These are at the lowest and the highest level, in a few characters.
    is_assumed: bool  # True if the model takes it to be the same at every q.


def _sizes(words: Wording, pattern: str) -> str:
    if len(words.bands) > 1 or pattern == "none":
        return ""
    [band] = words.bands
    at = [0, -1] if pattern in ("widens", "narrows") else [patterns.middle(words.levels)]
    return " to ".join(signed(band.estimate[i], band.se.min()) for i in at)


def _finding(
    fit: Estimate, curves: Curves, labels: Labels, outcome: str, subject: Subject, is_main: bool
) -> Finding | None:
    """None if the term cannot be tested."""
    keys = [(outcome, name) for name in subject.names]
    at = curves.labels.get_indexer(keys)
    if (at < 0).any():  # The next value's tail leaves out what its history makes redundant.
        return None
    bands = [patterns.band(curves, comparison.weights, at) for comparison in subject.comparisons]
    place = partial(wording.tail_of(fit).place, units=labels.units(fit.panel))
    words = Wording(subject, bands, curves.levels, place)
    if not words.shown:
        return None
    is_assumed = np.isin(at, curves.labels.get_indexer(wording.assumed(fit)))
    has_errors = (curves.se[:, at] > 0).all(axis=0)
    is_all_assumed = bool(is_assumed[has_errors].all())
    try:
        pattern = patterns.pattern(curves, at[has_errors], is_assumed[has_errors], subject.is_curve)
    except InputError:  # There are too few units or clusters for so many coefficients.
        return None
    sentence, sizes = words.sentence(pattern, is_all_assumed), _sizes(words, pattern)
    return Finding(outcome, subject, is_main, pattern, sentence, sizes, is_all_assumed)


def findings_of(
    fit: Estimate, curves: Curves, labels: Labels, by_outcome: Subjects, main_only: bool = False
) -> Iterator[Finding]:
    """For each outcome and term that can be tested. `fit` is any one of the tail's fits."""
    for outcome, found in by_outcome.items():
        main = main_subject(found)
        for subject in (one for one in found if one is main or not main_only):
            if finding := _finding(fit, curves, labels, outcome, subject, subject is main):
                yield finding
