"""A file's bytes and its text: compression, archives and encodings."""

import bz2
import codecs
import gzip
import lzma
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from mqbayes.exceptions import InputError, listing, warn
from mqbayes.limits import check_memory

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_COMPRESSED = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
UNREADABLE = "\ufffe"  # Unicode promises that no text holds it
_NOTES = (".pdf", ".md", ".htm", ".html", ".doc", ".docx", ".rtf", ".do", ".sps", ".sas")


def stream(path: Path) -> IO[bytes]:
    """The file's bytes, decompressed."""
    with path.open("rb") as file:
        start = file.read(8)
    opener = next((opens for mark, opens in _COMPRESSED.items() if re.match(mark, start)), open)
    return opener(path, "rb")  # type: ignore[operator]


@contextmanager
def unzipped(path: Path) -> Iterator[Path]:
    """The one data file in a zip archive; any other file, a workbook included, as it is."""
    with path.open("rb") as file:
        is_zip = file.read(4) == b"PK\x03\x04"
    if not is_zip:
        yield path
        return
    with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as folder:
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            yield path
            return
        names = {Path(item.filename).name: item for item in archive.infolist() if not item.is_dir()}
        shown = [name for name in names if not name.lower().startswith((".", "readme"))]
        data = [name for name in shown if not name.lower().endswith(_NOTES)]
        if len(data) != 1:
            raise InputError(f"it holds {listing(names)}, and not one data file. Unzip it first.")
        check_memory(names[data[0]].file_size / 8, "Its contents", "Unzip it, and cut it down.")
        with archive.open(names[data[0]]) as source, Path(folder, data[0]).open("wb") as target:
            shutil.copyfileobj(source, target)
        yield Path(folder, data[0])


def marked_encoding(raw: bytes) -> str:
    """The encoding that the first bytes show."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def decode(path: Path, encoding: str | None, lenient: bool = False) -> str:
    """The file's text. Only a legacy code page has to be guessed, and the guess is announced.

    If `lenient`, bytes that make no sense become `UNREADABLE`, for the caller to look for.
    """
    with stream(path) as file:
        raw = file.read()
    chosen, guess = encoding or marked_encoding(raw), None
    try:
        text = raw.decode(chosen)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        text = raw.decode("cp1252", errors="replace")
        line = raw.count(b"\n", 0, error.start) + 1
        mixed = re.search("[\xc2\xc3][^\x00-\x7f]", text)  # the trace of UTF-8 in the same file
        if b"\0" not in raw and (chosen != "utf-8" or encoding or mixed or "\ufffd" in text):
            if not lenient:
                raise InputError(
                    f"line {line} is not valid {chosen}. Give its encoding=."
                ) from None
            return raw.decode(chosen, "replace").replace("\ufffd", UNREADABLE).replace("\ufeff", "")
        guess = re.search(r"\w*[^\x00-\x7f]+\w*", text)
    if "\0" in (text := text.rstrip("\0\x1a")):
        raise InputError("it is neither text nor a format that its extension names.")
    if guess:
        warn(
            f"{path.name} is not UTF-8, and was read as Windows-1252. If {guess[0]!r} looks "
            "wrong, give its encoding=."
        )
    return text.replace("\ufeff", "")
