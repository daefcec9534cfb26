"""Delimited text, as rows of cells."""

import codecs
import csv
import gzip
import io
import re
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import Any

from mqbayes.errors import InputError, warn

Rows = list[tuple[int, list[str]]]  # each with its line number

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_DELIMITERS = "\t;|, "  # in order of preference: a comma may also be a decimal mark


def _marked_encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def decode(path: Path, encoding: str | None) -> str:
    """The file's text. Only a legacy code page has to be guessed, and the guess is announced."""
    raw = path.read_bytes()
    raw = gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    chosen, guess = encoding or _marked_encoding(raw), None
    try:
        text = raw.decode(chosen)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        text, line = raw.decode("cp1252", errors="replace"), raw.count(b"\n", 0, error.start) + 1
        mixed = re.search("[\xc2\xc3][^\x00-\x7f]", text)  # the trace of UTF-8 in the same file
        if b"\0" not in raw and (chosen != "utf-8" or encoding or mixed or "\ufffd" in text):
            raise InputError(f"line {line} is not valid {chosen}. Give its encoding=.") from None
        guess = re.search(r"\w*[^\x00-\x7f]+\w*", text)
    if "\0" in (text := text.rstrip("\0\x1a")):
        raise InputError("it is neither text nor a format that its extension names.")
    if guess:
        warn(
            f"{path.name} is not UTF-8, and was read as Windows-1252. If {guess[0]!r} looks "
            "wrong, give its encoding=."
        )
    return text.replace("\ufeff", "")


def _reader(text: str, delimiter: str, strict: bool) -> Any:
    lines = io.StringIO(text, newline=None)
    trimmed = (re.sub(r'" +(?=[,;|\t]|$)', '"', line) if '" ' in line else line for line in lines)
    return csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _guess_delimiter(text: str) -> str:
    """The one that splits the most lines into one same number of cells."""

    def regular_lines(delimiter: str) -> int:
        widths = Counter(map(len, islice(_reader(text[:100_000], delimiter, False), 200)))
        return max((count for width, count in widths.items() if width > 1), default=0)

    best = max(_DELIMITERS[:-1], key=regular_lines)
    return best if 2 * regular_lines(best) >= regular_lines(" ") else " "


def split(text: str, delimiter: str | None) -> tuple[Rows, str]:
    """The rows, and the delimiter that was used."""
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # as Excel writes it
        text, delimiter = text[hint.end() :], delimiter or hint[1]
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1):
        raise InputError(f"delimiter must be one character, not {delimiter!r}.")
    delimiter = delimiter or _guess_delimiter(text)
    reader, rows, line = _reader(text, delimiter, True), [], 1
    try:
        for cells in reader:
            rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} has a stray or unclosed quote ({error}).") from None
    return rows, delimiter
