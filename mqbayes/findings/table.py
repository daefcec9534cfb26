"""The findings of one tail."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mqbayes.estimators import wording
from mqbayes.exceptions import InputError
from mqbayes.findings import patterns, sums
from mqbayes.findings.labels import Labels
from mqbayes.findings.sentences import Wording, signed
from mqbayes.findings.subjects import Subject, main_subject
from mqbayes.hypotheses.curves import Curves
from mqbayes.panel.arrays import Outcome
from mqbayes.panel.data_warnings import never_changes
from mqbayes.standard_errors.result import Result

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
    bands: list[patterns.Band]  # Each of the subject's comparisons has one.


def _sizes(words: Wording, pattern: str) -> str:
    if len(words.bands) > 1 or pattern == "none":
        return ""
    [band] = words.bands
    at = [0, -1] if pattern in ("widens", "narrows") else [patterns.middle(words.levels)]
    return " to ".join(signed(band.estimate[i], band.se.min()) for i in at)


def _changes_within(outcome: Outcome, subject: Subject) -> bool:
    """Whether any of its columns changes within units."""
    columns = outcome.x @ np.linalg.inv(outcome.design.reporting)[:, subject.weights.any(axis=0)]
    return bool(np.abs(np.diff(columns, axis=0)[np.diff(outcome.unit) == 0]).max() > 1e-9)


def _finding(
    results: Sequence[Result],
    curves: Curves,
    labels: Labels,
    outcome: str,
    subject: Subject,
    is_main: bool,
) -> Finding | None:
    """None if the term cannot be tested."""
    fit = results[0].estimate
    [of_outcome] = [one for one in fit.panel.outcomes if one.name == outcome]
    if (own := sums.curves(curves, results, of_outcome, subject.weights)) is None:
        return None
    at, is_assumed = (
        np.arange(len(subject.weights)),
        sums.are_assumed(fit, of_outcome, subject.weights),
    )
    if never_changes(of_outcome) and _changes_within(of_outcome, subject):
        return None
    curves = own
    bands = [patterns.band(curves, comparison.weights, at) for comparison in subject.comparisons]
    place = partial(wording.tail_of(fit).place, units=labels.units(fit.panel))
    words = Wording(subject, bands, curves.levels, place)
    if not words.known:
        return None
    has_errors = (curves.se[:, at] > 0).all(axis=0)
    is_all_assumed = bool(is_assumed[has_errors].all())
    try:
        pattern = patterns.pattern(curves, at[has_errors], is_assumed[has_errors], subject.is_curve)
    except InputError:  # There are too few units or clusters for so many coefficients.
        return None
    sentence, sizes = words.sentence(pattern, is_all_assumed), _sizes(words, pattern)
    return Finding(outcome, subject, is_main, pattern, sentence, sizes, is_all_assumed, bands)


def findings_of(
    results: Sequence[Result], curves: Curves, labels: Labels, by_outcome: Subjects
) -> Iterator[Finding]:
    """For each outcome and term that can be tested. `results` has each imputation's, at one q."""
    for outcome, found in by_outcome.items():
        main = main_subject(found)
        for subject in found:
            if finding := _finding(results, curves, labels, outcome, subject, subject is main):
                yield finding
