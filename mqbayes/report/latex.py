"""Text as LaTeX prints it, under pdflatex with no package as well as under the Unicode engines."""

import re
import unicodedata

_LONGEST_WORD = 18  # So many characters fit on a line in the column of labels.
_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break these two would be read as its arguments
    "*": "{*}",
}
_SYMBOLS = dict(
    zip(
        "≥≤≠≈−∞→←∈√±×·⩾⩽",
        [
            r"\geq",
            r"\leq",
            r"\neq",
            r"\approx",
            r"-",
            r"\infty",
            r"\to",
            r"\gets",
            r"\in",
            r"\surd",
            r"\pm",
            r"\times",
            r"\cdot",
            r"\geq",
            r"\leq",
        ],
        strict=True,
    )
)
_SYMBOLS |= {chr(0x2080 + n): f"{{}}_{n}" for n in range(10)}


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return "\\" + (name.title() if letter.isupper() else name)


_SYMBOLS |= {letter: _greek(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"}
# What pdflatex's default font has beyond ASCII: these, and letters with these accents.
_PLAIN = "ßæÆøØœŒłŁı–—‘’“”…£€§°µ²³½¼¾¡¿"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"


def _character(character: str) -> str:
    if character in _SYMBOLS:
        return f"${_SYMBOLS[character]}$"
    if not character.isprintable():
        return ""
    base, *marks = list(unicodedata.normalize("NFD", character))
    is_accented = character < "\u0180" and base.isascii() and set(marks) <= set(_ACCENTS)
    if character.isascii() or character in _PLAIN or is_accented:
        return _LATEX.get(character, character)
    # Only the Unicode engines define \Umathchar. The others get the letter without its marks.
    fallback = base if base.isascii() and base.isalpha() else f"(U+{ord(character):04X})"
    return rf"{{\ifdefined\Umathchar {character}\else {fallback}\fi}}"


def latex(text: str) -> str:
    """Escaped."""
    if re.fullmatch(r"-?[\d.]+( \((?:[\d.e+-]+|n/a)( to [\d.e+-]+)?\))?", text):
        return re.sub(r"(?<!e)-", "$-$", text)
    return "".join(map(_character, unicodedata.normalize("NFC", " ".join(text.split()))))


def breakable(text: str) -> str:
    """Escaped, with places at which a word that is too long for a narrow column may break."""

    def pieces(word: str) -> list[str]:
        if len(word) <= _LONGEST_WORD:
            return [word]
        return re.findall(
            rf".{{1,{_LONGEST_WORD - 1}}}?(?:[_:.(\[]|$)|.{{{_LONGEST_WORD // 2}}}", word
        )

    words = unicodedata.normalize("NFC", text).split()
    if all(len(word) <= _LONGEST_WORD for word in words):
        return latex(text)
    return " ".join(r"\allowbreak{}".join(map(latex, pieces(word))) for word in words)
