"""A titled table of text, and its plain, HTML and LaTeX forms."""

import html
import textwrap
from dataclasses import dataclass, replace
from itertools import pairwise

from mqbayes.report.latex import breakable, latex

_LINES_ON_A_PAGE = 40
_LONG_LABEL, _LONG_FACT = 24, 80  # characters


@dataclass(frozen=True)
class Table:
    """Formatted cells. The first `n_labels` columns are aligned left, and the rest right.

    In a table with a header, a row of one cell is a heading over the rows that follow it.
    """

    title: str
    header: list[str]
    rows: list[list[str]]
    n_labels: int = 1
    note: str = ""  # which stays beneath the table

    def lines(self) -> list[list[str]]:
        return [self.header, *self.rows] if self.header else self.rows

    def is_heading(self, row: list[str]) -> bool:
        return len(row) == 1 < len(self.header)

    def widths(self) -> list[int]:
        """Of the columns, in characters."""
        lines = [row for row in self.lines() if not self.is_heading(row)]
        return [max(map(len, column)) for column in zip(*lines, strict=True)]

    def _height(self, rows: list[list[str]]) -> int:
        """In lines of print, where long labels wrap."""
        labels = ["" if self.is_heading(row) else row[0] for row in rows]
        return sum(max(len(textwrap.wrap(label, _LONG_LABEL)), 1) for label in labels)

    def pages(self, most: int) -> list["Table"]:
        """Into tables of at most so many lines, broken at headings where that is possible."""
        starts = [j for j, row in enumerate(self.rows) if self.is_heading(row)]
        if not starts:
            return [self]
        pages: list[list[list[str]]] = [[]]
        for start, end in pairwise([*starts, len(self.rows)]):
            heading, *rows = self.rows[start:end]
            if pages[-1] and self._height([*pages[-1], heading, *rows]) > most:
                pages.append([])
            pages[-1].append(heading)
            for row in rows:
                if self._height([*pages[-1], row]) > most:
                    pages.append([heading])
                pages[-1].append(row)
        titles = [self.title] + [f"{self.title} (continued)"] * (len(pages) - 1)
        return [replace(self, title=t, rows=rows) for t, rows in zip(titles, pages, strict=True)]

    def split(self, most: int) -> list["Table"]:
        """Into tables of at most so many columns, each with the labels."""
        n, parts = self.n_labels, list[Table]()
        for start in range(n, max(len(self.lines()[0]), n + 1), most - n):
            header, *rows = (
                [*row[:n], *row[start : start + most - n]] for row in [self.header, *self.rows]
            )
            parts.append(
                Table(f"{self.title} (continued)" if parts else self.title, header, rows, n)
            )
        return parts

    def _wrapped(self) -> "Table":
        """A list of facts, with each sentence under one of them broken into lines."""
        rows = [
            ["" if j else name, line]
            for name, fact in self.rows
            for j, line in enumerate(textwrap.wrap(fact, _LONG_FACT) if not name else [fact])
        ]
        return replace(self, rows=rows)

    def as_text(self) -> str:
        is_facts = not self.header and len(self.rows[0]) == 2
        return (self._wrapped() if is_facts else self)._as_lines()

    def _as_lines(self) -> str:
        widths = self.widths()
        lines = [
            "  ".join(
                cell.ljust(width) if j < self.n_labels else cell.rjust(width)
                for j, (cell, width) in enumerate(zip(row, widths, strict=False))
            ).rstrip()
            for row in self.lines()
        ]
        if self.header:
            lines.insert(1, "-" * len(lines[0]))
        lines += textwrap.wrap(self.note, max(len(lines[0]), 80))
        return "\n".join([self.title, *lines] if self.title else lines)

    def as_html(self) -> str:
        def line(row: list[str], tag: str) -> str:
            if self.is_heading(row):
                cell = f'<td colspan="{len(self.header)}" style="text-align:left">'
                return f'<tr class="heading">{cell}<i>{escaped(row[0])}</i></td></tr>'
            sides = ["left"] * self.n_labels + ["right"] * len(row)
            cells = (
                f'<{tag} style="text-align:{side}">{escaped(cell)}</{tag}>'
                for cell, side in zip(row, sides, strict=False)
            )
            return f"<tr>{''.join(cells)}</tr>"

        caption = f'<caption style="text-align:left"><b>{escaped(self.title)}</b></caption>'
        head = f"<thead>{line(self.header, 'th')}</thead>" if self.header else ""
        body = "\n".join(line(row, "td") for row in self.rows)
        table = f"<table>{caption if self.title else ''}{head}<tbody>{body}</tbody></table>"
        note = f"<p><small>{escaped(self.note)}</small></p>" if self.note else ""
        kind = "table" if self.header else "table facts"
        return f'<div class="{kind}" style="overflow-x:auto">{table}</div>{note}'

    def _latex_line(self, row: list[str]) -> str:
        if self.is_heading(row):
            cell = rf"\multicolumn{{{len(self.header)}}}{{l}}{{\emph{{{latex(row[0])}}}}}"
            return rf"\addlinespace {cell} \\"
        return " & ".join([breakable(row[0]), *map(latex, row[1:])]) + r" \\"

    def as_latex(self) -> str:
        return "\n\n".join(page._as_one_float() for page in self.pages(_LINES_ON_A_PAGE))

    def _tabular(self, columns: str, before_row: str = "") -> list[str]:
        lines = [
            self._latex_line(row) if self.is_heading(row) else before_row + self._latex_line(row)
            for row in self.lines()
        ]
        if self.header:
            lines.insert(1, r"\midrule")
        opening = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
        return [*opening, *lines, r"\bottomrule", r"\end{tabular}"]

    def _for_a_paper(self, aligned: str) -> list[str]:
        """In small type, with long labels wrapped. What is still too wide enters both margins."""
        tabular = self._tabular(aligned)
        if self.widths()[0] > _LONG_LABEL:
            tabular = self._tabular(r"p{0.28\linewidth}" + aligned[1:], r"\raggedright ")
        box = [
            r"\footnotesize\setlength{\tabcolsep}{3pt}",
            r"\makebox[\linewidth]{%",
            *tabular,
            "}",
        ]
        return [*box, rf"\par\smallskip\parbox{{\linewidth}}{{{latex(self.note)}}}"]

    def _as_one_float(self) -> str:
        aligned = ("l" * self.n_labels).ljust(len(self.lines()[0]), "r")
        body = self._tabular(aligned if self.header else r"lp{0.7\linewidth}")
        if any(map(self.is_heading, self.rows)):
            body = self._for_a_paper(aligned)
        caption = [rf"\caption{{{latex(self.title)}}}"] if self.title else []
        opening = [r"\begin{table}[htbp]", r"\centering\small", *caption]
        return "\n".join([*opening, *body, r"\end{table}"])


def escaped(text: str) -> str:
    """Escaped, and with each dollar in its own element so that Jupyter sees no mathematics."""
    return html.escape(text).replace("$", "<span>$</span>")
