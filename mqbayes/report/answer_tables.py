"""Tables that go with an answer: its comparisons, the sample, and the other analyses."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from mqbayes.answers.answer import Answer
from mqbayes.answers.comparisons import Estimated
from mqbayes.answers.focus import Focus, Position, nearest
from mqbayes.answers.paragraphs import Paragraph, ordinal
from mqbayes.answers.robustness import NOT_MADE
from mqbayes.findings.sentences import capitalised, joined
from mqbayes.findings.values import written
from mqbayes.report.document import Summary
from mqbayes.report.numbers import Format, number_format
from mqbayes.report.paper_table import sample_note
from mqbayes.report.table import Table

_MOST_GROUPS = 6


def format_of(paragraph: Paragraph) -> Format:
    """With the digits that suit the lead comparison, and for a logarithm as a ratio."""
    measure, main = paragraph.measure, paragraph.main
    size = main.se * (measure.log_base or 1.0)
    number = number_format(np.array([main.estimate]), np.array([size]), least=0)
    return number if measure.log_base is None else lambda value: number(measure.ratio(value))


def _cell(found: Estimated, number: Format) -> str:
    return f"{number(found.estimate)} ({number(found.lower)} to {number(found.upper)})"


def _by_time(paragraph: Paragraph, levels: Sequence[float]) -> Iterator[list[str]]:
    compared, number = paragraph.compared, format_of(paragraph)
    kind = "" if paragraph.measure.log_base is None else ", as ratios"
    for rows in compared.by_contrast.values():
        yield [f"{paragraph.outcome}: {paragraph.contrast(rows[0])}{kind}"]
        for row in rows:
            cells = [_cell(compared.at(row, compared.levels.index(q)), number) for q in levels]
            yield [capitalised(paragraph.when(row).removeprefix("at ")) or "All times", *cells]


def comparisons(answer: Answer, outcome: str | None, levels: Sequence[float] | None) -> Summary:
    """By default at the lowest, the middle and the highest level."""
    paragraphs = answer.about(outcome)
    first = paragraphs[0].compared
    levels = [q for q in levels or () if q in first.levels]
    levels = levels or sorted({first.levels[j] for j in (0, first.middle, -1)})
    rows = [row for paragraph in paragraphs for row in _by_time(paragraph, levels)]
    shares = joined([ordinal(paragraphs[0].shares[first.levels.index(q)]) for q in levels])
    note = f"For {paragraphs[0].outcome}, these levels lie near the {shares} percentile"
    note += f"{'s' if len(levels) > 1 else ''}. {sample_note(answer.subject, answer.labels)}"
    title = f"Comparisons by {paragraphs[0].name}, with 95% intervals"
    return Summary([Table(title, ["", *(f"q = {q:g}" for q in levels)], rows, note=note)])


def _visits(focus: Focus) -> tuple[list[str], np.ndarray]:
    """The names of the visits, and each row's. Uneven times go to the nearest typical one."""
    time = focus.axis or focus.panel.spec.time
    if time is None or focus.rows[time].isna().any():
        return ["All rows"], np.zeros(len(focus.rows), int)
    points = focus.visits(time)
    near = "" if focus.rows[time].isin([point.value for point in points]).all() else "near "
    return [f"{near}{written(point.value)}" for point in points], nearest(focus.rows[time], points)


def _described(values: np.ndarray, number: Format) -> str:
    if len(values) < 2:
        return f"{len(values)}: {number(values[0])}" if len(values) else "0"
    return f"{len(values):,}: {number(values.mean())} ({number(values.std(ddof=1))})"


def sample(answer: Answer, outcome: str | None) -> Summary:
    """The values that were seen, by group and visit."""
    panel, labels, rows, header = answer.panel, answer.labels, [], [""]
    for one in (one for one in panel.outcomes if outcome in (None, one.name)):
        focus = Focus(panel, one, answer.focus or panel.spec.unit)
        groups = [Position(None, {})]
        if focus.terms and not focus.is_time and focus.has_levels(focus.name):
            groups = focus.course if len(focus.course) <= _MOST_GROUPS else groups
        names = [labels.value(focus.name, group.value).strip("“”") for group in groups]
        names = (
            [f"{labels.of(focus.name)}: {name}" for name in names] if groups[0].setting else ["All"]
        )
        header += [name for name in names if name not in header]
        visits, at = _visits(focus)
        number = number_format(one.observed[:1], np.array([one.observed.std() / 3]), least=0)
        rows.append([labels.of(one.name)])
        for j, visit in enumerate(visits):
            masks = [focus.rows[focus.name] == g.value if g.setting else True for g in groups]
            cells = {
                n: _described(one.observed[(at == j) & m], number)
                for n, m in zip(names, masks, strict=True)
            }
            rows.append([labels.of(visit), *(cells.get(name, "") for name in header[1:])])
        header[0] = labels.of(focus.axis or panel.spec.time or "")
    rows = [row if len(row) == 1 else row + [""] * (len(header) - len(row)) for row in rows]
    note = f"There are {panel.n_units:,} {answer.units}. No weights are applied."
    return Summary(
        [Table("The sample: number of values, and their mean (SD)", header, rows, note=note)]
    )


def robustness(answer: Answer) -> list[Table]:
    """Each analysis's estimates, beneath those of the answer."""
    table, rows = answer.robustness, []
    levels = sorted(table["q"].unique())
    for paragraph in answer.paragraphs if len(table) else ():
        compared, number = paragraph.compared, format_of(paragraph)
        heading = [paragraph.contrast(paragraph.lead), paragraph.when(paragraph.lead)]
        rows.append([f"{paragraph.outcome}: {', '.join(filter(None, heading))}"])
        main = [compared.at(paragraph.lead, compared.levels.index(q)).estimate for q in levels]
        rows.append(["This analysis", *map(number, main)])
        own = table[table["outcome"] == compared.outcome.name]
        for name, of_analysis in own.groupby("analysis", sort=False):
            marks = np.where(of_analysis["matters"], " *", "")
            cells = pd.Series(
                [number(v) + m for v, m in zip(of_analysis["estimate"], marks, strict=True)],
                of_analysis["q"],
            )
            rows.append([capitalised(str(name)), *(cells.get(q, "") for q in levels)])
    note = "* This moves the estimate by over one standard error, and by more than chance would."
    if not_made := table.attrs.get(NOT_MADE):
        note += f" The data could not support these: {', '.join(not_made)}."
    header = ["", *(f"q = {q:g}" for q in levels)]
    return [Table("The comparison under other analyses", header, rows, note=note)] if rows else []
