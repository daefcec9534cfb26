"""Text for a console whose code page lacks some characters, as when Windows redirects output."""

import codecs
import sys
import unicodedata

ERRORS = "mqbayes"  # This names `_in_ascii` to Python's codecs.
_SIGNS = {"−": "-", "–": "-", "—": "-", "“": '"', "”": '"', "‘": "'", "’": "'", "…": "..."}
_SIGNS |= {"≥": ">=", "≤": "<=", "≠": "!=", "≈": "~", "±": "+/-", "×": "x", "→": "->", "∞": "inf"}
_SIGNS |= {"ø": "o", "Ø": "O", "ß": "ss", "æ": "ae", "ł": "l", "Ł": "L"}


def _spelled(character: str) -> str:
    """A sign in ASCII, a Greek letter by its name, and any other letter without its accents."""
    name = unicodedata.name(character, "")
    if name.startswith("GREEK SMALL LETTER"):
        return name.split()[3].lower()
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SIGNS.get(character, bare or "?")


def _in_ascii(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error(ERRORS, _in_ascii)


def printable(text: str) -> str:
    """With a stand-in for each character that standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, ERRORS).decode(encoding)


class Text(str):
    """A string that `print` can write to any console. Its own characters are never changed."""

    def __str__(self) -> str:
        return printable(self)
