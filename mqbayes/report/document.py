"""A summary: tables with their warnings, in every form."""

import os
import textwrap
from dataclasses import dataclass, field

from mqbayes.console import Text, printable
from mqbayes.report import word
from mqbayes.report.latex import latex
from mqbayes.report.table import Table, escaped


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
        return Text("\n\n".join([table.as_text() for table in self.tables] + notes))

    def as_html(self) -> str:
        """A fragment of HTML."""
        notes = [
            f'<p class="{kind.lower()}"><b>{kind}:</b> {escaped(text)}</p>'
            for kind, text in self._remarks()
        ]
        return "\n".join([table.as_html() for table in self.tables] + notes)

    def as_latex(self) -> str:
        """Table environments for a document that loads booktabs."""
        notes = [rf"\noindent\textbf{{{kind}:}} {latex(text)}" for kind, text in self._remarks()]
        return "\n\n".join([table.as_latex() for table in self.tables] + notes) + "\n"

    def to_word(self, path: str | os.PathLike[str]) -> None:
        """Write a .docx file. It needs the `tables` extra."""
        word.write(path, self.tables, [f"{kind}: {text}" for kind, text in self._remarks()])

    def __repr__(self) -> str:
        return printable(self.as_text())

    def _repr_html_(self) -> str:
        return self.as_html()
