"""Titled tables of text, and their plain, HTML and LaTeX forms."""

import html
import os
import re
import textwrap
from dataclasses import dataclass, field

from mqbayes.report import word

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


def _latex(text: str) -> str:
    if re.fullmatch(r"-[\d.]+( \((?:[\d.e+-]+|n/a)\))?", text):
        return "$-$" + text[1:]
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))


@dataclass(frozen=True)
class Table:
    """Formatted cells. The first `n_labels` columns are aligned left, and the rest right."""

    title: str
    header: list[str]
    rows: list[list[str]]
    n_labels: int = 1

    def lines(self) -> list[list[str]]:
        return [self.header, *self.rows] if self.header else self.rows

    def as_text(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.lines(), strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if j < self.n_labels else cell.rjust(width)
                for j, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in self.lines()
        ]
        if self.header:
            lines.insert(1, "-" * len(lines[0]))
        return "\n".join([self.title, *lines] if self.title else lines)

    def as_html(self) -> str:
        def line(row: list[str], tag: str) -> str:
            sides = ["left"] * self.n_labels + ["right"] * len(row)
            cells = (
                f'<{tag} style="text-align:{side}">{_html(cell)}</{tag}>'
                for cell, side in zip(row, sides, strict=False)
            )
            return f"<tr>{''.join(cells)}</tr>"

        caption = f'<caption style="text-align:left"><b>{_html(self.title)}</b></caption>'
        head = f"<thead>{line(self.header, 'th')}</thead>" if self.header else ""
        body = "\n".join(line(row, "td") for row in self.rows)
        table = f"<table>{caption if self.title else ''}{head}<tbody>{body}</tbody></table>"
        kind = "table" if self.header else "table facts"
        return f'<div class="{kind}" style="overflow-x:auto">{table}</div>'

    def as_latex(self) -> str:
        lines = [" & ".join(map(_latex, row)) + r" \\" for row in self.lines()]
        if self.header:
            lines.insert(1, r"\midrule")
        columns = (
            ("l" * self.n_labels).ljust(len(self.rows[0]), "r")
            if self.header
            else r"lp{0.7\linewidth}"
        )
        opening = [r"\begin{table}[htbp]", r"\centering\small"]
        opening += [rf"\caption{{{_latex(self.title)}}}"] if self.title else []
        opening += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
        return "\n".join([*opening, *lines, r"\bottomrule", r"\end{tabular}", r"\end{table}"])


def _html(text: str) -> str:
    """Escaped, and with each dollar in its own element so that Jupyter sees no mathematics."""
    return html.escape(text).replace("$", "<span>$</span>")


@dataclass(frozen=True)
class Summary:
    """Tables and warnings. It prints as text, and shows as HTML in Jupyter."""

    tables: list[Table]
    warnings: list[str] = field(default_factory=list)
    notes: tuple[str, ...] = ()

    def _remarks(self) -> list[tuple[str, str]]:
        return [("Warning", text) for text in self.warnings] + [("Note", t) for t in self.notes]

    def as_text(self) -> str:
        """For a terminal."""
        notes = [
            textwrap.fill(f"{kind}: {text}", 96, subsequent_indent="  ")
            for kind, text in self._remarks()
        ]
        return "\n\n".join([table.as_text() for table in self.tables] + notes)

    def as_html(self) -> str:
        """A fragment of HTML."""
        notes = [
            f'<p class="{kind.lower()}"><b>{kind}:</b> {_html(text)}</p>'
            for kind, text in self._remarks()
        ]
        return "\n".join([table.as_html() for table in self.tables] + notes)

    def as_latex(self) -> str:
        """Table environments for a document that loads booktabs."""
        notes = [rf"\noindent\textbf{{{kind}:}} {_latex(text)}" for kind, text in self._remarks()]
        return "\n\n".join([table.as_latex() for table in self.tables] + notes) + "\n"

    def to_word(self, path: str | os.PathLike[str]) -> None:
        """Write a .docx file. It needs the `tables` extra."""
        word.write(path, self.tables, [f"{kind}: {text}" for kind, text in self._remarks()])

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()
