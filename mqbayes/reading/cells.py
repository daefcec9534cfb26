"""Giving a column of text its type."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.errors import InputError
from mqbayes.panel.frames import mostly_numbers
from mqbayes.reading import dates, numerals

TYPES = ("number", "text", "category", "date", "id")
_MISSING = {"", ".", "na", "n/a", "n.a.", "nan", "null", "#n/a", "<na>", "#null!", "\\n", "nat"}
# Among numbers or dates these mean missing too; among words they may be answers.
_MISSING_NUMBER = {"none", "nil", "missing", "-", "--", "\u2013", "\u2014", "?", "..", "n.a"}


@dataclass(frozen=True)
class Conventions:
    """How one file writes its values."""

    decimal: str | None  # as the user gave it
    shown: set[str]  # the decimal marks that the file's numeric columns prove
    delimiter: str | None
    date_format: str | None


def marks_shown(column: Iterable[str]) -> set[str]:
    """The decimal mark that a column proves, by being all numbers under that mark only."""
    texts = [text for text in column if text.lower() not in _MISSING | _MISSING_NUMBER]
    valid = {mark for mark in ".," if all(numerals.parse(t, mark) is not None for t in texts)}
    return valid if len(valid) == 1 else set()


def _is_code(text: str, codes: list[Any]) -> bool:
    if not codes or text in codes:
        return bool(codes)
    value = numerals.parse(re.sub(r"[.,]0{1,2}$", "", text), ".")
    return isinstance(value, int) and str(value) in map(str, codes)


def _stray(column: pd.Series, text: str, kind: str) -> InputError:
    where = f"{column.index.name or 'row'} {column.index[(column == text).argmax()]}"
    return InputError(
        f"column {column.name!r} holds {kind}, but {where} has {text!r}. Correct the cell, list it "
        f"under missing=, or give types={{{column.name!r}: 'category'}}."
    )


def _numbers(column: pd.Series, texts: list[str], conventions: Conventions) -> list[Any]:
    marks = conventions.decimal or ".,"
    readings = {mark: [numerals.parse(text, mark) for text in texts] for mark in marks}
    valid = {mark: values for mark, values in readings.items() if None not in values}
    if not valid:
        closest = min(readings.values(), key=lambda values: values.count(None))
        raise _stray(column, texts[closest.index(None)], "numbers")
    if len(valid) == 1 or valid["."] == valid[","]:
        return next(iter(valid.values()))
    # Between commas, a quoted "1,2" is as likely a list of answers as a number.
    if len(conventions.shown) == 1 and conventions.delimiter not in conventions.shown:
        return valid[next(iter(conventions.shown))]
    # What remains is a column like 1.234. Without a sign of thousands it is what it seems.
    dotted = ["." in text for text in texts]
    plain = conventions.delimiter == "," or (conventions.delimiter != ";" and all(dotted))
    if any(dotted) and plain and not conventions.shown and not any("," in text for text in texts):
        return valid["."]
    text = next(t for t, a, b in zip(texts, valid["."], valid[","], strict=True) if a != b)
    raise InputError(
        f"{text!r} in column {column.name!r} can be {numerals.parse(text, '.')} or "
        f"{numerals.parse(text, ',')}. Give decimal='.' or decimal=','."
    )


def _guess(texts: list[str], counts: np.ndarray) -> str:
    if all(text.lower() in ("true", "false") for text in texts):
        return "boolean" if texts else "number"
    if all(re.fullmatch(r"\d+", text) for text in texts) and any(
        re.match(r"0\d", text) or len(text) > 18 for text in texts
    ):
        return "text"  # 007 is a label, and not the number 7
    if mostly_numbers(counts, np.array([dates.looks_like_date(text) for text in texts])):
        return "date"
    is_number = np.array([numerals.looks_numeric(text) for text in texts])
    return "number" if mostly_numbers(counts, is_number) else "text"


def typed(
    column: pd.Series, kind: str | None, codes: list[Any], conventions: Conventions
) -> pd.Series:
    """Convert cells of text. `kind` overrides the guess; `codes` are further missing values."""
    counts = column.value_counts(sort=False)
    counts = counts[[t.lower() not in _MISSING and not _is_code(t, codes) for t in counts.index]]
    strict = counts[[text.lower() not in _MISSING_NUMBER for text in counts.index]]
    texts, declared = list(strict.index), kind
    if kind == "id":
        texts = list(counts.index)
        kind = (
            "number" if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", text) for text in texts) else "text"
        )
    kind = kind or _guess(texts, strict.to_numpy())

    if kind == "date":
        parsed = dates.parse(texts, str(column.name), conventions.date_format)
        if parsed.notna().all():
            return pd.Series(parsed, texts).reindex(column).set_axis(column.index)
        if declared or parsed.notna().any() or conventions.date_format:
            raise _stray(column, texts[parsed.isna().argmax()], "dates")
    if kind == "boolean":
        return column.map({text: text.lower() == "true" for text in texts}).astype("boolean")
    if kind == "number":
        values = _numbers(column, texts, conventions)
        if values and all(isinstance(value, int) and abs(value) < 2**63 for value in values):
            whole = pd.Series(values, texts, dtype="Int64").reindex(column).set_axis(column.index)
            if not whole.hasnans:
                return whole.astype(np.int64)
            return whole if declared == "id" or whole.abs().max() > 2**53 else whole.astype(float)
        return pd.Series(values, texts, dtype=float).reindex(column).set_axis(column.index)
    words = column.where(column.isin(counts.index))
    if kind != "category":
        return words
    levels = sorted(counts.index, key=lambda text: (numerals.parse(text, ".") or 0, text))
    return words.astype(pd.CategoricalDtype(levels))
