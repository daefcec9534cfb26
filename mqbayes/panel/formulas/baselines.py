"""Factors whose levels differ between outcomes, and so give terms that are not alike."""

import re
from typing import Any

from mqbayes.panel.formulas.encoding import Encoder
from mqbayes.panel.formulas.terms import Term

Meaning = frozenset[tuple[str, str]]  # for each factor, what its terms are measured against


def _baselines(encoder: Encoder) -> dict[str, tuple[bool, list[Any]]]:
    """For each factor, whether it is coded by dummies, and the levels that define its zero."""
    found = {}
    for text, coding in encoder.codings.items():
        levels, kind = encoder.levels[text] or [], type(coding).__name__
        is_dummy = coding is None or kind in ("TreatmentContrasts", "SASContrasts")
        declared = [coding.base] if is_dummy and getattr(coding, "base", None) in levels else None
        default = levels[-1:] if kind == "SASContrasts" else levels[:1] if is_dummy else levels
        found[text] = is_dummy, declared or default
    return found


def relabelled(encoder: Encoder, names: list[str], others: list[Encoder]) -> list[str]:
    """Names that state their baseline, wherever it is not that of the outcome with most levels."""
    for text, (is_dummy, baseline) in _baselines(encoder).items():
        fullest = max(
            (e for e in others if text in e.codings), key=lambda e: len(e.levels[text] or ())
        )
        if baseline != _baselines(fullest)[text][1]:
            against = f" {'vs' if is_dummy else 'among'} {', '.join(map(str, baseline))}]"
            start = rf"(?<![\w.]){re.escape(text)}\["
            pattern = (
                rf"({start})T\.(.*?)\](?=$|[:),])" if is_dummy else rf"({start})(.*?)\](?=$|[:),])"
            )
            names = [
                re.sub(pattern, rf"\1\2{against.replace(chr(92), chr(92) * 2)}", n) for n in names
            ]
    return names


def meaning(encoder: Encoder, term: Term) -> Meaning:
    """The baselines at which a term's coefficient is taken: of the factors it interacts with."""
    baselines = _baselines(encoder)
    wider = (
        f.text
        for t in encoder.terms
        if term.key < t.key
        for f in t.factors
        if f.key not in term.key
    )
    return frozenset(
        (text, ", ".join(map(str, baselines[text][1]))) for text in wider if text in baselines
    )
