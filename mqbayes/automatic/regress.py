"""One call from a formula, a unit and a time to an answer."""

import os
from collections.abc import Iterable, Mapping, Sequence
from types import EllipsisType
from typing import Any

from mqbayes.answers.focus import checked_focus
from mqbayes.automatic import call, fitting, outcomes
from mqbayes.automatic.rules import Choice
from mqbayes.automatic.study import Study
from mqbayes.exceptions import warn
from mqbayes.findings.account import Account, Decision
from mqbayes.findings.labels import Labels, checked_labels
from mqbayes.findings.source import plain, source
from mqbayes.panel.arrays import Panel
from mqbayes.panel.columns.frames import Frame, as_pandas
from mqbayes.panel.dropout.declared import Dropout
from mqbayes.panel.outcomes.kinds import Kind
from mqbayes.parameters.priors import Priors
from mqbayes.results.search import Search
from mqbayes.results.tails import Tails

# What decides which rows and terms there are. The design is read from a model with these alone.
_OF_DESIGN = ("weights", "cluster", "strata", "outcomes", "random", "markov")


def regress(
    formula: str | Sequence[str],
    data: Frame,
    unit: str,
    time: str | None = None,
    *,
    focus: str | None = None,
    labels: Mapping[str, str] | None = None,
    q: float | Iterable[float] | EllipsisType = ...,
    tail: str | Sequence[str] | EllipsisType = ...,
    weights: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    outcomes: Mapping[str, Kind] | None = None,
    random: str | None | EllipsisType = ...,
    effects: str | EllipsisType = ...,
    k: int | Iterable[int] | Mapping[str, int | Iterable[int]] | None | EllipsisType = ...,
    mundlak: str | Sequence[str] | None | EllipsisType = ...,
    mundlak_form: str | EllipsisType = ...,
    serial: bool | str | EllipsisType = ...,
    fill: bool | EllipsisType = ...,
    dropout: Dropout | None | EllipsisType = ...,
    errors: str | EllipsisType = ...,
    membership: str | None = None,
    markov: str | None = None,
    spread: str | None = None,
    random_spread: str | None = None,
    states: int | Iterable[int] | None = None,
    method: str | None = None,
    criterion: str | EllipsisType = ...,
    min_mass: float | EllipsisType = ...,
    c: float | EllipsisType = ...,
    loss: str | EllipsisType = ...,
    scale: str | EllipsisType = ...,
    starts: int | None = None,
    seed: int | EllipsisType = ...,
    priors: Priors | str | None = None,
    max_iter: int | EllipsisType = ...,
    n_jobs: int | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Tails[Search]:
    """Say how a covariate goes with low, middle and high outcomes, in a model chosen for you.

    It calls `Model.search`, with arguments that depend on who was seen when and on the covariates.
    Only the number of components and the nugget depend on the outcomes. A choice that cannot be
    fitted gives way to a simpler one, with a warning.

    Parameters
    ----------
    formula : str or list of str
        Such as ``"read + math ~ year + class_type"``.
    data : pandas or Polars DataFrame
        One row for each unit and occasion.
    unit : str
        The column of ids.
    time : str, optional
        The column of occasions. Without it, nothing allows for serial correlation or dropout.
    focus : str, optional
        The covariate that the study is about. By default, the first that is not time.
    labels : mapping, optional
        Names for columns, terms and levels, in sentences, tables and figures. That of `unit` says
        what the units are, in the plural, as in ``{"id": "pupils", "read": "reading score"}``.
        A level is named by itself, or with its column, as in ``"sex[F]"``.
    q, tail, random, effects, k, mundlak, mundlak_form, serial, fill, dropout, errors : optional
        As in `Model` and `Model.search`. Whichever is left out is chosen.
    weights, cluster, strata, outcomes, membership, markov, spread, random_spread : optional
        As in `Model`. They are never chosen for you.
    states, method, criterion, min_mass, c, loss, scale, starts, seed, priors, max_iter : optional
        As in `Model.search`, with its defaults.
    n_jobs, progress, checkpoint : optional
        As in `Model.search`.

    Returns
    -------
    Tails
        It prints its `answer`. `choices` has the reasons for the model, and `call` repeats it.

    Examples
    --------
    >>> import mqbayes as mq
    >>> tails = mq.regress("y1 ~ x + z", mq.datasets.simulate(n_units=150), "id", "time")
    >>> tails.choices.loc["mundlak", "value"]
    ['x']
    >>> tails.comparisons["contrast"].unique().tolist()
    ['per 2']
    """
    passed = dict(locals())
    defaults = regress.__kwdefaults__ or {}
    given = {name: passed[name] for name in defaults if passed[name] is not defaults[name]}
    given = {name: value for name, value in given.items() if name not in ("focus", "labels")}
    return _regress({"formula": formula, "unit": unit, "time": time}, data, focus, labels, given)


def _labels(given: object, panel: Panel, columns: Iterable[object]) -> Labels:
    """They may also name the parts of a term that is split."""
    names = [name for outcome in panel.outcomes for name in outcome.design.encoder.names]
    parts = [f"{part}({name})" for part in ("within", "between") for name in names]
    return checked_labels(given, panel, [*columns, *parts])


def _regress(
    model: dict[str, Any], data: Frame, focus: object, labels: object, given: dict[str, Any]
) -> Tails[Search]:
    table = as_pandas(data)
    running = {name: given.pop(name) for name in call.HOW_TO_RUN if name in given}
    model, given = plain(model), plain(given)
    if isinstance(given.get("tail"), str):
        given["tail"] = [given["tail"]]
    of_design = {name: given[name] for name in _OF_DESIGN if name in given}
    panel = call.quiet_model(table, model | of_design)._panel
    names, focus = _labels(labels, panel, table.columns), checked_focus(panel, focus)
    fixed = {name: Choice(value, "You gave it.") for name, value in given.items()}
    tails, choices = fitting.fit(table, Study(panel), fixed, model | running)
    choices.setdefault("outcomes", outcomes.advice(panel))
    for search in tails.values():
        search._selection.labels = dict(names.given)
    decisions = [
        Decision(name, source(choice.value), *choice[1:]) for name, choice in choices.items()
    ]
    arguments = model | {name: choice.value for name, choice in choices.items()}
    tails = tails._with(Account(tuple(decisions), call.call(arguments), focus))
    for message in tails.warnings:
        warn(message)
    return tails
