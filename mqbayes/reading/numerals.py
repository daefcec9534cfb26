"""Numbers as people write them."""

import re

_SIGNS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
)


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?P<g>[{grouping} '])(?:\d{{2,3}}(?P=g))*\d{{3}})"
    number = rf"(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{number}|inf|infinity)", re.IGNORECASE | re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_DECORATED = re.compile(r"[-(]?[$€£¥<>']?\s*-?\d[\d.,\s]*\s*[%$€£)-]?")


def parse(text: str, mark: str) -> int | float | None:
    """The value under a decimal mark, or None if the text is no number under it."""
    match = _PATTERNS[mark].fullmatch(text := text.translate(_SIGNS))
    if match is None:
        return None
    text = text.replace(match["g"], "") if match["g"] else text
    is_whole = text.lstrip("+-").isdigit() and len(text) < 300
    return int(text) if is_whole else float(text.replace(",", "."))


def looks_numeric(text: str) -> bool:
    """A number under either mark, or one with a unit such as 12% or $5."""
    return any(parse(text, mark) is not None for mark in ".,") or bool(_DECORATED.fullmatch(text))
