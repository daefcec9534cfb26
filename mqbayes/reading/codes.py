"""The user's codes for missing, which match however a file spells or stores them."""

import numbers
import re
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.reading import numerals
from mqbayes.reading.grid import clean


def _number(text: str) -> float | None:
    """Three digits after a mark could be thousands, unless they are a longer run of zeros."""
    text = re.sub(r"(?<=\d)[.,](0{1,2}|0{4,})$", "", text)
    readings = {numerals.parse(text, mark) for mark in ".,"} - {None}
    return readings.pop() if len(readings) == 1 else None


class Codes:
    """-9, "-9" and "-9.0" are one code, and so are "Refused" and "refused"."""

    def __init__(self, given: Any) -> None:
        is_many = isinstance(given, list | tuple | set | range | np.ndarray | pd.Series)
        self.given = list(given) if is_many else [] if given is None else [given]
        self.texts = {clean(code).casefold() for code in self.given if isinstance(code, str)}
        spelled = [_number(text) or numerals.parse(text, ".") for text in self.texts]
        plain = [code for code in self.given if isinstance(code, numbers.Real)]
        self.numbers = {*plain, *(n for n in spelled if n is not None)}

    def has_text(self, text: str) -> bool:
        """Whether a cell of text is a code."""
        return bool(self.given) and (text.casefold() in self.texts or _number(text) in self.numbers)

    def removed(self, column: pd.Series) -> pd.Series:
        """The column with the codes made missing."""
        if not self.given:
            return column
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = column.cat.categories
            return column.cat.remove_categories([c for c in levels if self.has_text(str(c))])
        values = [*self.given, *self.numbers]
        if column.dtype.kind == "f":  # a code such as -9.9 may have been stored in single precision
            values = [*self.numbers, *(float(np.float32(n)) for n in self.numbers if n % 1)]
        return column.mask(found) if (found := column.isin(values)).any() else column
