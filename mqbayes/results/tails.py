"""A result for each of several tails."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import pandas as pd

from mqbayes.answers import robustness
from mqbayes.answers.answer import Answer
from mqbayes.atomic import write_text
from mqbayes.console import Text, printable
from mqbayes.estimators import wording
from mqbayes.exceptions import InputError, choice
from mqbayes.findings.account import Account
from mqbayes.findings.description import Description
from mqbayes.hypotheses.wald import WaldTest, WaldTests
from mqbayes.panel.specification import EVERY_TERM, Specification
from mqbayes.report import answer_tables, first_screen
from mqbayes.report.document import Summary
from mqbayes.report.methods import paragraphs_of_methods
from mqbayes.report.paper_table import paper_table
from mqbayes.report.shown import Shown, shown
from mqbayes.results.collection import Collection
from mqbayes.results.over_levels import OverLevels
from mqbayes.results.verbs import Results, Tested

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mqbayes.bayes.compat import Draws

Member = TypeVar("Member", bound=Results[WaldTest])
TITLE = "M-quantile regression"


class Drawn(OverLevels[Tested]):
    """The figure, the table and the page of a result that is made of several fits or searches."""

    def _chosen(
        self,
        outcome: str | None,
        terms: Sequence[str] | None,
        tails: Sequence[str] | None,
        labels: Mapping[str, str] | None,
    ) -> tuple[list[Description], Shown]:
        every = {description.tail: description for description in self._collection.descriptions()}
        names = [tails] if isinstance(tails, str) else tails or every
        descriptions = [every[choice("tail", name, list(every))] for name in names]
        if not (fitted := [description for description in descriptions if description.levels]):
            first = descriptions[0].selections[0]
            raise InputError(first.nothing_admissible(first.levels[0]))
        known = fitted[0].fit.coef.index.append(
            [description.fit.coef.index for description in fitted[1:]]
        )
        return fitted, shown(fitted[0].selections[0], known, outcome, terms, labels)

    @property
    def answer(self) -> str:
        """The study's result in words: a paragraph for each outcome, and what they assume."""
        return Text(self._collection.answer.text)

    @property
    def comparisons(self) -> pd.DataFrame:
        """The comparisons behind `answer`, on the scale of the formula's left side.

        The columns are outcome, contrast, time, q, estimate, se, lower, upper, pattern and source.
        The time is missing unless the focus interacts with it. The pattern is as in `findings`,
        from tests over all times and levels. Where the spread changes, its source is "units",
        "occasions", "both" or "unclear".
        """
        return self._collection.answer.table()

    def robustness(self) -> pd.DataFrame:
        """Repeat the answer's lead comparison under the analyses that a referee would ask for.

        Returns
        -------
        DataFrame
            With the columns analysis, outcome, contrast, q, estimate, se, shift, matters and call.
            `shift` is the move in standard errors. It `matters` if that is over one, and more than
            chance would give. `call` is an expression in `mq` and `data` that repeats the analysis.
            ``attrs["not made"]`` lists any analysis that the data could not support.
        """
        return self._collection.answer.robustness[robustness.COLUMNS].copy()

    def _answer(self, chosen: Shown) -> Answer:
        """With any labels that were given to a method."""
        answer = self._collection.answer
        return answer if chosen.labels == answer.labels else answer.relabelled(chosen.labels)

    def plot(
        self,
        kind: str = "coefficients",
        *,
        outcome: str | None = None,
        terms: Sequence[str] | None = None,
        tails: Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> "Figure":
        """Draw a matplotlib figure.

        Parameters
        ----------
        kind : {"coefficients", "answer"}
            The coefficients across q, with a line for each tail; or the outcome against time in
            each group, beside the answer's comparison across the distribution.
        outcome : str, optional
            The outcome to show. By default, all.
        terms : list of str, optional
            The terms to show; the name of a factor stands for all its levels. By default all, but a
            list of tails leaves out the intercepts.
        tails : list of str, optional
            The tails to show. By default, all.
        labels : mapping, optional
            Names for columns, terms and levels, as in `regress`, which adds its own.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mqbayes.report import answer_figure, search_figures

        descriptions, chosen = self._chosen(outcome, terms, tails, labels)
        if choice("kind of plot", kind, ("coefficients", "answer")) == "answer":
            return answer_figure.figure(self._answer(chosen), outcome)
        if self._collection.by_tail:
            curves = [
                (description.selections[0], description.coefficients)
                for description in descriptions
            ]
            return search_figures.tails(curves, chosen)
        [description] = descriptions
        tables, assumed = {"": description.coefficients}, {"": wording.assumed(description.fit)}
        return search_figures.across_q(tables, assumed, chosen, wording.whose(description.fit))

    def table(
        self,
        kind: str = "coefficients",
        *,
        q: float | Sequence[float] | None = None,
        intervals: bool = False,
        outcome: str | None = None,
        terms: Sequence[str] | None = None,
        tails: Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> Summary:
        """Give one table for a paper.

        Parameters
        ----------
        kind : {"coefficients", "comparisons", "sample"}
            Each term at each q; the answer's comparisons by visit, with their intervals; or the
            sample by group and visit.
        q : float or several, optional
            The levels to show. By default all or, for the comparisons, the middle and the ends.
        intervals : bool
            Whether the coefficients have 95% intervals in place of standard errors.
        outcome, terms, tails, labels : optional
            As in `plot`. By default the table has every coefficient.

        Returns
        -------
        Summary
            It prints as text and shows as HTML. It also has `as_latex` and `to_word`.
        """
        descriptions, chosen = self._chosen(outcome, terms, tails, labels)
        given = [] if q is None else q if isinstance(q, Iterable) else [q]
        levels = sorted(set(map(self._collection.first.level, given)))
        match choice("kind of table", kind, ("coefficients", "comparisons", "sample")):
            case "comparisons":
                return answer_tables.comparisons(self._answer(chosen), outcome, levels)
            case "sample":
                return answer_tables.sample(self._answer(chosen), outcome)
        return paper_table(descriptions, chosen, levels, intervals)

    @property
    def methods(self) -> str:
        """A paragraph of methods to adapt for a paper, followed by its references."""
        descriptions, _ = self._chosen(None, None, None, None)
        collection = self._collection
        paragraphs = paragraphs_of_methods(descriptions, collection.answer, collection.account)
        return Text("\n\n".join(paragraphs))

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str = TITLE,
        mixture: Results[WaldTest] | None = None,
        posteriors: "Draws | Mapping[float, Draws] | None" = None,
        sensitivity: Sequence[pd.DataFrame] = (),
    ) -> None:
        """Write one self-contained HTML page: the answer, its checks, tables and methods.

        Parameters
        ----------
        path : str or path
            The file to write.
        title : str
            The page's heading, such as the question that the analysis answers.
        mixture : Search, optional
            The paper's model, from `Model.search` with its defaults, to stand beside this result.
        posteriors : draws or mapping, optional
            The result of `sample`, to show beside the estimates; or for some levels of q, the
            result of ``mixture.best(q).sample()``. A mapping may hold both.
        sensitivity : list of DataFrame, optional
            Results of `Fit.sensitivity`, to be drawn.
        """
        from mqbayes.report import reports
        from mqbayes.report.detail_sections import Beside, Sections, sorted_posteriors

        collection = self._collection
        descriptions, account = collection.checked_descriptions(), collection.account
        selection = mixture._collection.first if mixture else collection.first
        of_fits, of_tails = sorted_posteriors(posteriors, selection)
        if collection.is_pooled and (mixture or of_fits or len(sensitivity)):
            raise InputError(
                "A pooled report cannot show a mixture, one fit's posterior or sensitivity."
            )
        if collection.is_pooled:
            facts, *estimates = self.summary().tables
            figure = self.plot(), "Pooled over the imputations."
            details: Sections = {"Estimates": [figure, *estimates], "Data and model": [facts]}
            page = reports.report(
                title, descriptions, account, self.warnings, details, None, of_tails
            )
        else:
            tails = [description.selections[0] for description in descriptions]
            beside = Beside(
                tails=tails,
                posteriors=of_fits,
                posterior_of_tails=of_tails,
                sensitivity=sensitivity,
            )
            page = reports.of_search(selection, title, beside, account)
        write_text(path, page)


class Tails(Drawn[WaldTests], Mapping[str, Member]):
    """The result for a list of tails: a mapping from each tail's name to its fit or search.

    It has the methods of its members, and their tables are labelled by `tail`. One that
    comes from `regress` shows its `answer` when it is printed.

    Examples
    --------
    >>> import mqbayes as mq
    >>> model = mq.Model("y1 ~ x", mq.datasets.simulate(), "id", effects="normal")
    >>> tails = model.search([0.1, 0.9], tail=["unit", "population"])
    >>> tails.test("x")["tail"].tolist()
    ['unit', 'population']
    >>> tails["unit"].best(0.9).tail
    'unit'
    """

    _account = Account()
    _model: Any = None  # This is the `Model` that was fitted, until the result is saved.
    _model_of: ClassVar[Callable[[Specification, pd.DataFrame], Any]]  # `model.py` supplies it.

    def __init__(self, results: Mapping[str, Member]) -> None:
        self._results = dict(results)

    def __getitem__(self, tail: str) -> Member:
        return self._results[tail]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def _with(self, account: Account) -> "Tails[Member]":
        self._account = account
        return self

    @property
    def choices(self) -> pd.DataFrame:
        """By argument, the `value` that `regress` used and its `reason`; else it has no rows."""
        return self._account.table()

    @property
    def call(self) -> str | None:
        """From `regress`: an expression in `mq` and `data` that gives the same numbers."""
        return self._account.call

    @property
    def model(self) -> Any:
        """The `Model` that was fitted. A result that was saved builds it again from its data."""
        if self._collection.is_pooled:
            raise InputError("Each imputation has its own model. Take it from that one's result.")
        if self._model is None:
            first, given = self._collection.first, self.choices.index
            spec = first.panel.spec
            if first.method != "joint":  # A first stage adds these terms where the user gave none.
                latent = ("spread", "random_spread", "membership")
                added = [n for n in latent if getattr(spec, n) == EVERY_TERM and n not in given]
                changes: dict[str, Any] = {"membership_is_implied": False} | dict.fromkeys(added)
                spec = replace(spec, **changes)
            self._model = Tails._model_of(spec, first.panel.data)
        return self._model

    def __repr__(self) -> str:
        if not self._account.is_of_regress:
            return "\n".join(f"{tail}: {result!r}" for tail, result in self.items())
        return printable(
            first_screen.as_text(self._collection.answer, self._account, self.warnings)
        )

    def _repr_html_(self) -> str | None:
        if not self._account.is_of_regress:
            return None
        return first_screen.as_notebook(self._collection.answer, self._account, self.warnings)

    @property
    def _collection(self) -> Collection:
        selections = {tail: result._collection.selections[tail] for tail, result in self.items()}
        return Collection(selections, by_tail=True, account=self._account)
