"""The other analyses that a referee would ask for, each as the arguments of `regress`."""

import math
from collections.abc import Callable, Iterator
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mqbayes.answers.focus import MOST_VISITS, Focus
from mqbayes.estimators import by_outcome
from mqbayes.estimators.estimate import Estimate
from mqbayes.estimators.first_stage import PRIORS_ON_SCALES
from mqbayes.estimators.two_stage import TwoStageEstimate
from mqbayes.findings.source import keywords, plain, source
from mqbayes.panel.arrays import Panel
from mqbayes.panel.dropout.declared import Dropout
from mqbayes.panel.formulas.terms import Term
from mqbayes.panel.schedule.schedule import schedule_of
from mqbayes.panel.specification import EVERY_TERM, Specification
from mqbayes.tails.occasion import Occasion

Arguments = dict[str, Any]
MIXED_MODEL, FOCUS_SPLIT = "ordinary mixed model", "focus split"
_OF_MODEL = [field.name for field in fields(Specification)]
_SURVEY = ("weights", "cluster", "strata")
_LATENT = ("markov", "membership", "spread", "random_spread")
_NO_EFFECTS = {"random": None, "effects": "discrete", "serial": False, "fill": False, "k": 1}
_NO_EFFECTS |= dict.fromkeys([*_LATENT, "states", "method"])
# `regress` would choose these, so a call must give them even where they are None.
_CHOSEN = ("random", "effects", "k", "mundlak", "serial", "fill", "dropout")
_DEFAULTS = {"c": 1.345, "loss": "huber", "scale": "ml", "mundlak_form": "mean"}
_FEWEST = 10  # So many units must leave for weights to be tried, or be complete cases.


class Alternative(NamedTuple):
    """One analysis."""

    name: str
    phrase: str  # This completes "The difference is ...".
    arguments: Arguments
    data: str = "data"  # This is an expression for the rows that `select` gives.
    select: Callable[[pd.DataFrame], pd.DataFrame] | None = None
    is_noisy: bool = True  # False if any move counts, whether or not chance could explain it.

    def call(self, focus: str) -> str:
        """An expression in `mq` and `data` whose `comparisons` include this analysis's."""
        given = {
            name: value
            for name, value in self.arguments.items()
            if name in _CHOSEN or value not in (None, _DEFAULTS.get(name))
        }
        formula = given.pop("formula")
        formula = source(formula[0] if len(formula) == 1 else formula)
        return f"mq.regress({formula}, {self.data}, {keywords(given | {'focus': focus})})"

    def with_steps_back(self) -> Iterator["Alternative"]:
        """Itself, and then simpler forms. A slope that other terms make needless has no maximum."""
        yield self
        given = self.arguments
        if given["random"] not in (None, "1"):
            yield self._replace(arguments=(given := given | {"random": "1"}))
        if given["serial"]:
            yield self._replace(arguments=given | {"serial": False})

    def specification(self) -> Specification:
        return Specification(**{n: v for n, v in self.arguments.items() if n in _OF_MODEL})


def _as_fitted(fit: Estimate, levels: list[float]) -> Arguments:
    """The population's tail needs only the moments of the effects, so one component serves."""
    spec, options = fit.panel.spec, fit.options
    given: Arguments = {"formula": list(spec.formula)}
    names = ("unit", "time", *_SURVEY, "random", "effects", "mundlak_form", "serial", "fill")
    given |= {name: getattr(spec, name) for name in (*names, *_LATENT)}
    given |= {"mundlak": list(spec.mundlak) or None, "outcomes": spec.kinds or None}
    given["dropout"] = (
        Dropout(**spec.dropout) if spec.dropout and spec.has_dropout_weights else None
    )
    given |= {"q": levels, "tail": fit.tail.name, "k": fit.named_k, "method": fit.method}
    given |= {"states": fit.states if spec.markov else None, "c": options.c}
    given |= {"loss": options.loss, "scale": options.scale, "errors": options.errors}
    given["priors"] = None if options.priors == PRIORS_ON_SCALES else options.priors
    if isinstance(fit, TwoStageEstimate):
        given |= {name: None for name in _LATENT if given[name] == EVERY_TERM}
        given |= {"loss": fit.stages.loss, "scale": fit.stages.scale}
        given["method"] = by_outcome.METHOD if options.by_outcome else fit.method
    if fit.tail.is_of_values and spec.effects == "normal":
        given["k"] = 1
    return given


def _unfilled(fit: Estimate, given: Arguments) -> Arguments:
    """Without absent rows, the population's tail of continuous outcomes needs no effects."""
    is_continuous = all(outcome.kind is None for outcome in fit.panel.outcomes)
    if fit.tail.is_of_values and is_continuous and not fit.tail.uses_history:
        return given | _NO_EFFECTS
    return given | {"fill": False}


def _mixed_model(fit: Estimate, given: Arguments) -> Iterator[Alternative]:
    spec = fit.panel.spec
    if not spec.random_terms or spec.markov or fit.tail.uses_history:
        return
    gaussian = {"effects": "normal", "k": 1, "q": [0.5], "c": math.inf, "loss": "huber"}
    gaussian |= {"scale": "ml", "serial": False, "fill": False, "dropout": None, "priors": None}
    gaussian |= {"tail": Occasion.name, "method": "joint", **dict.fromkeys(_LATENT)}
    if fit.options.by_outcome:
        gaussian |= {"method": by_outcome.METHOD, "spread": "1"}
    yield Alternative(MIXED_MODEL, "in an ordinary mixed model", given | gaussian)


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _factors(term: Term) -> list[str]:
    """As a formula must write them."""
    return [_quoted(f.text) if list(f.columns) == [f.text] else f.text for f in term.factors]


def _is_free_in_time(panel: Panel, focus: Focus) -> bool:
    """Whether the formula already has a mean for each wave, within the groups that it compares."""
    outcome, table = focus.outcome, focus.rows[[str(panel.spec.time)]]
    if focus.time and focus.has_levels(focus.name):
        table = focus.rows[[str(panel.spec.time), focus.name]]
    codes = table.groupby(list(table), observed=True, dropna=False).ngroup().to_numpy()
    if codes.max() >= outcome.x.shape[1] or focus.is_split and focus.time:
        return False
    arbitrary = np.random.default_rng(0).normal(size=codes.max() + 1)[codes]
    x = outcome.x @ outcome.basis.transform
    return bool(np.std(arbitrary - x @ np.linalg.lstsq(x, arbitrary, rcond=None)[0]) < 1e-6)


def _flexible_time(fit: Estimate, focus: Focus, given: Arguments) -> Iterator[Alternative]:
    """Each factor that is a function of the time gives way to a factor, or a spline, of it."""
    panel, spec, schedule = fit.panel, fit.panel.spec, schedule_of(fit.panel)
    if spec.time is None or panel.data[spec.time].isna().any() or _is_free_in_time(panel, focus):
        return
    n_times, time = focus.rows[spec.time].nunique(), _quoted(spec.time)
    name, flexible = "time as a factor", f"C({time})"
    if n_times > MOST_VISITS or n_times > len(schedule.shared_waves):
        name, flexible = "time as a spline", f"bs({time}, df={min(4, n_times - 1)})"
        if panel.data[spec.time].dtype.kind not in "fiu" or "bs(" in "".join(spec.formula):
            return

    def rewritten(term: Term) -> str:
        pairs = zip(term.factors, _factors(term), strict=True)
        texts = [flexible if all(map(schedule.is_calendar, f.columns)) else t for f, t in pairs]
        return ":".join(dict.fromkeys(texts))

    formulas = []
    for text in spec.formula:
        outcomes, terms = spec.reader.two_sided(text)
        right = dict.fromkeys([*(rewritten(term) for term in terms if term.factors), flexible])
        left = [_quoted(o.text) if list(o.columns) == [o.text] else o.text for o in outcomes]
        formulas.append(f"{' + '.join(left)} ~ {' + '.join(right)}")
    split = [t for n in spec.mundlak for _, ts in spec.equations for t in spec.endogenous(ts, n)]
    mundlak = list(dict.fromkeys(map(rewritten, split))) or None
    yield Alternative(name, f"with {name}", given | {"formula": formulas, "mundlak": mundlak})


def _of_missing_rows(fit: Estimate, given: Arguments) -> Iterator[Alternative]:
    panel, spec, schedule = fit.panel, fit.panel.spec, schedule_of(fit.panel)
    if spec.time is None or not fit.tail.is_of_values or fit.tail.uses_history:
        return
    seen = _unfilled(fit, given) | {"dropout": None}
    if fit.tail.is_filled(panel) or spec.has_dropout_weights:
        yield Alternative("observed rows alone", "in the observed rows alone", seen)
    if not schedule.shares_waves:
        return
    if len(schedule.leavers) >= _FEWEST and not spec.has_dropout_weights:
        weighted = seen | {"dropout": Dropout()}
        yield Alternative("weights for dropout", "with weights for dropout", weighted)
    names, unit = spec.variables, spec.unit
    counts = panel.data.dropna(subset=names)[unit].value_counts()
    size = int(np.sort(counts)[-max(len(counts) // 10, 1)])

    def complete(data: pd.DataFrame) -> pd.DataFrame:
        data = data.dropna(subset=names)
        return data[data.groupby(unit, observed=True)[unit].transform("size") >= size]

    if _FEWEST <= (counts >= size).sum() < panel.n_units:
        rows = f"data.dropna(subset={names!r}).groupby({unit!r}).filter(lambda d: len(d) >= {size})"
        yield Alternative("complete cases", "in the complete cases", seen, rows, complete)


def _split_or_not(fit: Estimate, focus: Focus, given: Arguments) -> Iterator[Alternative]:
    spec = fit.panel.spec
    terms = [term for term in spec.every_term if focus.name in term.columns]
    if focus.is_split:
        kept = [name for name in spec.mundlak if not spec.endogenous(tuple(terms), name)]
        phrase = "if differences between {units} are mixed in"
        yield Alternative("focus not split", phrase, given | {"mundlak": kept or None})
    elif focus.n_changers > 1 and not focus.is_time:
        split = [*spec.mundlak, *(term.label for term in terms)]
        changes = {
            "mundlak": split,
            "mundlak_form": spec.mundlak_form if spec.mundlak else "intercept",
        }
        yield Alternative(FOCUS_SPLIT, "within the {units} that change", given | changes)


def without(fit: Estimate, given: Arguments, cluster: int) -> Alternative:
    """Without one cluster, or one unit if there are no clusters."""
    panel, spec = fit.panel, fit.panel.spec
    column = spec.cluster or spec.unit
    member = panel.ids[panel.sampling.clusters == cluster][:1]
    [value] = plain(panel.data.loc[panel.data[spec.unit].isin(member), column].iloc[:1])
    value = value if isinstance(value, str | int | float) else str(value)
    kind = "cluster" if spec.cluster else "unit"
    return Alternative(
        f"without the most influential {kind}",
        f"without the most influential {kind}",
        given,
        f"data[data[{column!r}] != {value!r}]",
        lambda data: data[data[column] != value],
        is_noisy=False,
    )


def alternatives(
    fit: Estimate, focus: Focus, levels: list[float], influential: int | None
) -> list[Alternative]:
    """Those that apply to a study, beside the analysis that gave the `fit`."""
    given = _as_fitted(fit, levels)
    found = list(_mixed_model(fit, given))
    of_missing_rows = list(_of_missing_rows(fit, given))
    if not fit.tail.is_filled(fit.panel):
        given = _unfilled(fit, given)
    found += [*_flexible_time(fit, focus, given), *of_missing_rows]
    found += _split_or_not(fit, focus, given)
    return found if influential is None else [*found, without(fit, given, influential)]
