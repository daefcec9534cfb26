"""The model: a specification applied to a panel."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields, replace
from pathlib import Path
from types import EllipsisType
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, overload

import numpy as np
import pandas as pd

from mqbayes.console import printable
from mqbayes.estimators import fitting
from mqbayes.estimators.joint import Maximiser, Task, maximise_grid, maximise_one
from mqbayes.exceptions import InputError, choice, warn
from mqbayes.likelihood.cells.losses import DEFAULT_C
from mqbayes.likelihood.vectors.tiling import tile
from mqbayes.maximisation.options import (
    MAX_ITER,
    Candidate,
    Options,
    checked_candidate,
    checked_candidates,
)
from mqbayes.maximisation.searching.workers import one_blas_thread
from mqbayes.panel import data_warnings
from mqbayes.panel.build import build_panel
from mqbayes.panel.columns.frames import Frame
from mqbayes.panel.dropout.declared import Dropout
from mqbayes.panel.outcomes.kinds import Kind
from mqbayes.panel.specification import Specification
from mqbayes.parameters.priors import Priors, checked_priors
from mqbayes.report.facts import panel_facts
from mqbayes.report.table import Table
from mqbayes.results.fit import Fit
from mqbayes.results.search import Search
from mqbayes.results.tails import Tails
from mqbayes.rules import TODAY
from mqbayes.selection import Selection, checked_criterion
from mqbayes.standard_errors.result import Result
from mqbayes.storage import old_formats
from mqbayes.tails.kinds import TAILS
from mqbayes.tails.occasion import Occasion

if TYPE_CHECKING:
    from mqbayes.bayes.compat import Draws, Graph


_Levels = float | Iterable[float]
_Size = int | Mapping[str, int]
_Sizes = int | Iterable[int] | Mapping[str, int | Iterable[int]] | None
_Tails = list[str] | tuple[str, ...]


class _Keywords(TypedDict, total=False):
    """The keywords of both `fit` and `search`, for their overloads."""

    method: str | None
    c: float
    loss: str
    scale: str
    errors: str
    starts: int | None
    seed: int
    priors: Priors | str | None
    max_iter: int
    n_jobs: int | None
    progress: bool | None


class _FitOptions(_Keywords, total=False):
    states: int | None


class _SearchOptions(_Keywords, total=False):
    states: int | Iterable[int] | None
    criterion: str
    min_mass: float
    checkpoint: str | os.PathLike[str] | None


def _results(estimates: fitting.Estimates) -> dict[Candidate, Result | None]:
    return {candidate: None if fit is None else Result(fit) for candidate, fit in estimates.items()}


class Model:
    """A finite mixture of M-quantile regressions for several outcomes measured repeatedly.

    Each unit belongs to one of K components, the same for all its outcomes, and each component
    has its own values of the random coefficients.

    Parameters
    ----------
    formula : str or list of str
        ``"y1 + y2 ~ x"`` for a shared right-hand side, or a list of formulas.
    data : pandas or Polars DataFrame
        One row for each unit and occasion, in any order. It is copied, and never changed.
    unit : str
        The column of ids.
    time : str, optional
        The column of occasions: numbers, dates or a Categorical.
    random : str or None
        The terms whose coefficients differ between components, such as ``"1 + age"``. The
        default is ``"1"``, or None if `markov` is given.
    mundlak : list of str, optional
        Time-varying terms that may be correlated with the random effects.
    mundlak_form : {"mean", "intercept", "sum", "occasion"}
        Split each into within and between parts, add its sum over the unit's rows, or add its
        value at each occasion. What is added also multiplies every random slope, except under
        "intercept", which is otherwise like "mean".
    weights : str, optional
        A column with one survey weight for each unit.
    cluster : str, optional
        A column of higher-level groups, such as schools, on which errors are clustered.
    membership : str, optional
        Unit-level terms, such as ``"sex + ses"``, in a multinomial logit for the masses.
    markov : str, optional
        The terms whose coefficients follow a Markov chain over `time`.
    effects : {"discrete", "normal"}
        Whether a component is one point, or a normal distribution about it. The covariance of
        normal effects is free across terms and outcomes, and the same in every component.
    spread : str, optional
        Terms in which each outcome's log scale is linear; ``"."`` for those of its formula.
    outcomes : mapping, optional
        A `Score`, `Count` or `Censored` for each outcome that is not continuous. Its
        coefficients then describe a latent outcome that is.
    strata : str, optional
        The strata of a survey whose sampling units are `cluster`, or else the units. Errors are
        then design-based.
    random_spread : str, optional
        Unit-level terms, such as ``"sex + between(income)"``, in which the log SD of each outcome's
        normal effects is linear. Here and in `membership`, ``"."`` means the units' means of the
        formula's terms.
    dropout : Dropout, optional
        Weights for the units that leave. It needs `time`, with waves that units share.
    serial : bool or "nugget"
        Whether each outcome's errors follow a continuous-time AR(1) process over `time`. Dates
        count in years, and an ordered factor in steps. Away from q = 0.5 it needs two stages.
        "nugget" adds measurement error, which does not persist, to that process.
    fill : bool
        Whether the population's and the unit's tails include the rows that units missed, as the
        first stage predicts them. A population's tail that `dropout` weights is not filled.

    Examples
    --------
    >>> import mqbayes as mq
    >>> data = mq.datasets.simulate()
    >>> model = mq.Model("y1 + y2 ~ x + z", data, unit="id", time="time", mundlak=["x"])
    >>> model.fit(q=0.75, k=3).coef["y1"].index.tolist()
    ['Intercept', 'within(x)', 'between(x)', 'z']
    """

    def __init__(
        self,
        formula: str | Sequence[str],
        data: Frame,
        unit: str,
        time: str | None = None,
        *,
        random: str | None | EllipsisType = ...,
        mundlak: str | Sequence[str] | None = None,
        mundlak_form: str = "mean",
        weights: str | None = None,
        cluster: str | None = None,
        membership: str | None = None,
        markov: str | None = None,
        effects: str = "discrete",
        spread: str | None = None,
        outcomes: Mapping[str, Kind] | None = None,
        strata: str | None = None,
        random_spread: str | None = None,
        dropout: Dropout | None = None,
        serial: bool | str = False,
        fill: bool = False,
    ) -> None:
        spec = Specification.of(
            formula=formula,
            unit=unit,
            time=time,
            random=random,
            mundlak=mundlak,
            mundlak_form=mundlak_form,
            weights=weights,
            cluster=cluster,
            membership=membership,
            markov=markov,
            effects=effects,
            spread=spread,
            outcomes=outcomes,
            strata=strata,
            random_spread=random_spread,
            dropout=dropout,
            serial=serial,
            fill=fill,
        )
        for name in spec.dropout and spec.dropout["tails"] or ():
            choice("tail", name, list(TAILS))
        self._build(spec.for_tail(Occasion.name, False), data)  # That is the joint estimator's.
        said = self._panel.data.attrs.get("warnings", ())  # `read_table` has raised these.
        for message in data_warnings.of_specification(self._panel):
            if message not in said:
                warn(message)

    def _build(self, spec: Specification, data: Frame) -> None:
        with one_blas_thread():
            self._panel = build_panel(replace(spec, rules=TODAY), data)
            self._data = tile(self._panel)

    def _variant(self, data: Frame, **changes: Any) -> "Model":
        return _model_of(replace(self._panel.spec, **changes), data)

    def _tails(self, results: Mapping[str, Any]) -> Tails:
        tails = Tails(results)
        tails._model = self
        return tails

    def __getstate__(self) -> dict[str, Any]:
        return {"specification": asdict(self._panel.spec), "data": self._panel.data}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_panel" in state:  # This pickle is from the time of format 1.
            self._build(state["_panel"].spec, state["_panel"].data)
        else:
            self._build(old_formats.specification(state["specification"]), state["data"])

    def __repr__(self) -> str:
        table = Table("M-quantile mixture model", [], panel_facts(self._panel), 2)
        return printable(table.as_text())

    def complete_cases(self) -> "Model":
        """Keep only the units that have every outcome at every occasion.

        Returns
        -------
        Model
            The same model on those units.
        """
        panel = self._panel
        if not (rows := panel.complete_rows()).any():
            raise InputError("No unit has every outcome at every occasion.")
        return self._variant(panel.data[rows])

    @overload
    def fit(
        self, q: float = ..., k: _Size = ..., *, tail: str = ..., **more: Unpack[_FitOptions]
    ) -> Fit: ...
    @overload
    def fit(
        self, q: float = ..., k: _Size = ..., *, tail: _Tails, **more: Unpack[_FitOptions]
    ) -> Tails[Fit]: ...
    def fit(
        self,
        q: float = 0.5,
        k: int | Mapping[str, int] = 1,
        *,
        states: int | None = None,
        tail: str | Sequence[str] = "occasion",
        method: str | None = None,
        c: float = DEFAULT_C,
        loss: str = "huber",
        scale: str = "ml",
        errors: str = "sandwich",
        starts: int | None = None,
        seed: int = 0,
        priors: Priors | str | None = None,
        max_iter: int = MAX_ITER,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Fit | Tails[Fit]:
        """Maximise the working likelihood, times the priors if any are given.

        Parameters
        ----------
        q : float
            The level of the M-quantile, strictly between 0 and 1.
        k : int or mapping
            Components. One gives ordinary M-quantile regression, unless effects are normal.
            ``{"read": 4, "math": 3}`` gives each outcome its own, joined by a table of masses.
        states : int, optional
            Of the chain, for a model with ``markov=``.
        tail : {"occasion", "unit", "population", "next"}, or a list of them
            Whose tail: that of a given unit's occasions, of units' lasting levels, of the values in
            a cross-section, or of a unit's next value given its earlier rows. A list gives a
            `Tails`, which maps each to its fit.
        method : {"joint", "two-stage", "by-outcome"}, optional
            The paper's estimator, or a first stage at q = 0.5 whose posterior of the random
            effects is then held fixed. Only the second gets tail effects right in short panels.
            The default is "joint" for the occasion's tail, which is the only one that it has.
            "by-outcome" is two stages with a first stage for each outcome, for many outcomes.
        c : float
            Huber's constant; ``inf`` gives expectiles.
        loss : {"huber", "quantile"}
        scale : {"ml", "mad"}
            By maximum likelihood, or from the median absolute residual, which resists gross errors.
        errors : {"sandwich", "jackknife", "satterthwaite"}
            The one-step jackknife, with a t reference, is for few clusters. "satterthwaite" is a
            form of it that is stable in the tails, with degrees of freedom for each estimate.
        starts : int, optional
            How many in all. The default is the paper's 1 + 3(K - 1), and 24 drawn from the data.
        seed : int
            One seed gives one result, for any `n_jobs`.
        priors : Priors, optional
            For the posterior mode. The default is flat: maximum likelihood.
        max_iter : int
            Steps allowed to each start.
        n_jobs : int, optional
            By default every core, or what an active ``joblib.parallel_config`` says.
        progress : bool, optional
            By default a bar appears in a terminal or notebook once a step is slow.

        Returns
        -------
        Fit, or Tails for a list of tails

        Examples
        --------
        >>> import mqbayes as mq
        >>> model = mq.Model("y1 ~ x", mq.datasets.simulate(), "id", effects="normal")
        >>> fit = model.fit(q=0.9, tail="unit")
        >>> fit.method, fit.converged
        ('two-stage', True)
        """
        task = self._task(locals())
        for name, value in {"q": q, "k": k, "states": states}.items():
            if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
                raise InputError(f"fit takes one value of {name}. For several, use Model.search.")
        candidate = checked_candidate(self._panel, q, k, states)
        tails, method = fitting.checked_tails(tail, method)
        found = fitting.estimate(task, [candidate], method, tails, maximise_one)
        fits = {name: Fit(*Selection(_results(each)).at()) for name, each in found.items()}
        result = fits[tail] if isinstance(tail, str) else self._tails(fits)
        self._warn(result)
        return result

    @overload
    def search(
        self, q: _Levels = ..., k: _Sizes = ..., *, tail: str = ..., **more: Unpack[_SearchOptions]
    ) -> Search: ...
    @overload
    def search(
        self, q: _Levels = ..., k: _Sizes = ..., *, tail: _Tails, **more: Unpack[_SearchOptions]
    ) -> Tails[Search]: ...
    def search(
        self,
        q: float | Iterable[float] = 0.5,
        k: int | Iterable[int] | Mapping[str, int | Iterable[int]] | None = None,
        *,
        states: int | Iterable[int] | None = None,
        tail: str | Sequence[str] = "occasion",
        method: str | None = None,
        criterion: str = "bic",
        min_mass: float = 0.01,
        c: float = DEFAULT_C,
        loss: str = "huber",
        scale: str = "ml",
        errors: str = "sandwich",
        starts: int | None = None,
        seed: int = 0,
        priors: Priors | str | None = None,
        max_iter: int = MAX_ITER,
        n_jobs: int | None = None,
        progress: bool | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> Search | Tails[Search]:
        """Fit every combination of q, K and states, and choose one fit for each q.

        Besides its own starts, each fit starts from its neighbours in the grid.

        Parameters
        ----------
        q, k, states : a value or several
            `k` is 1 to 6 by default, or 1 for normal effects or no time-constant random terms.
            A mapping from outcomes to values searches every combination of them.
        criterion : {"bic", "aic", "icl"}
        min_mass : float
            A solution with a smaller mass cannot be chosen.
        checkpoint : path, optional
            A folder for finished steps. The same search on the same data resumes from it.
        tail, method, c, loss, scale, errors, starts, seed, priors, max_iter, n_jobs, progress
            As in `fit`. In two stages, the first chooses K and states for every q.

        Returns
        -------
        Search, or Tails for a list of tails

        Examples
        --------
        >>> import mqbayes as mq
        >>> model = mq.Model("y1 + y2 ~ x + z", mq.datasets.simulate(), "id")
        >>> model.search(q=0.5, k=range(1, 6)).best().k
        3
        """
        result = self._search(locals(), maximise_grid)
        self._warn(result)
        return result

    def _search(self, given: Mapping[str, Any], maximise: Maximiser) -> Any:
        """Do the work of `search`, given all its arguments, but raise no warnings."""
        criterion = checked_criterion(given["criterion"], given["min_mass"])
        panel, k, tail, folder = self._panel, given["k"], given["tail"], given["checkpoint"]
        task = self._task(given, None if folder is None else Path(folder))
        if k is None:
            k = range(1, min(6, panel.n_units) + 1) if panel.n_random > panel.n_normal else 1
        candidates = checked_candidates(panel, given["q"], k, given["states"])
        tails, method = fitting.checked_tails(tail, given["method"])
        found = fitting.estimate(task, candidates, method, tails, maximise)
        searches = {name: Search(Selection(_results(found[name]), criterion)) for name in found}
        return searches[tail] if isinstance(tail, str) else self._tails(searches)

    def _task(self, given: Mapping[str, Any], checkpoint: Path | None = None) -> Task:
        """From the arguments of `fit` or `search`."""
        chosen = {field.name: given[field.name] for field in fields(Options) if field.name in given}
        chosen["priors"] = checked_priors(chosen["priors"])
        n_jobs, progress = given["n_jobs"], given["progress"]
        return Task(self._panel, self._data, Options(**chosen), n_jobs, progress, checkpoint)

    def _warn(self, result: Fit | Search | Tails[Fit] | Tails[Search]) -> None:
        """Issue a result's warnings, except those that the model gave when it was made."""
        for message in result.warnings:
            if message not in data_warnings.of_specification(self._panel):
                warn(message)

    def sample_prior(
        self,
        q: float = 0.5,
        k: int | Mapping[str, int] = 1,
        *,
        states: int | None = None,
        c: float = DEFAULT_C,
        loss: str = "huber",
        priors: Priors | str | None = None,
        draws: int = 500,
        seed: int = 0,
    ) -> "Draws":
        """Draw parameters from the priors, and outcomes on their observed scales from those.

        The default priors are in units of each outcome's SD, and centred on its mean.

        Parameters
        ----------
        q, k, states, c, loss, priors
            As in `to_pymc`.
        draws : int
            The number of draws.
        seed : int
            For the random draws.

        Returns
        -------
        InferenceData or DataTree
            With the groups prior, prior_predictive and observed_data.
        """
        from mqbayes.bayes.workflow.prior import sample_prior

        task = Task(self._panel, self._data, Options(c, loss), None, False)
        candidate = checked_candidate(self._panel, q, k, states)
        return sample_prior(task, candidate, checked_priors(priors) or Priors(), draws, seed)

    def priors(
        self,
        q: float = 0.5,
        k: int | Mapping[str, int] = 1,
        *,
        states: int | None = None,
        priors: Priors | str | None = None,
    ) -> pd.DataFrame:
        """Show the priors of the joint model in the units of the data.

        The row of a random term describes each of its support points. Figures that have no closed
        form come from a few thousand draws.

        Parameters
        ----------
        q, k, states, priors
            As in `to_pymc`.

        Returns
        -------
        DataFrame
            By (block, parameter): distribution, mean, sd, and the central 95% from lower to upper.
        """
        from mqbayes.bayes.workflow.prior import table

        task = Task(self._panel, self._data, Options(DEFAULT_C, "huber"), None, False)
        candidate = checked_candidate(self._panel, q, k, states)
        return table(task, candidate, checked_priors(priors) or Priors())

    def to_pymc(
        self,
        q: float = 0.5,
        k: int | Mapping[str, int] = 1,
        *,
        states: int | None = None,
        c: float = DEFAULT_C,
        loss: str = "huber",
        priors: Priors | str | None = None,
    ) -> "Graph":
        """Build the same model as a plain ``pm.Model``, to sample or to extend.

        Start a sampler at `Fit.initvals` and without jitter, so that its chains agree on the
        labels. Normal effects are integrated out over the nodes of a fit, which is run first.
        `mu` is the linear predictor, over the rows of the data and the outcomes. To add a term of
        your own to it, replace `offset` by ``pm.do``.

        Parameters
        ----------
        q, k, states, c, loss
            As in `fit`.
        priors : Priors, optional
            The default is ``Priors()``.

        Returns
        -------
        pymc.Model
        """
        from mqbayes.bayes.graph import build_model
        from mqbayes.bayes.own_priors import JointPriors

        candidate = checked_candidate(self._panel, q, k, states)
        given, options = checked_priors(priors), Options(c, loss)
        problem, theta = options.problem(self._panel, self._data, candidate), np.zeros(0)
        placed = JointPriors(given or Priors(), self._panel, problem.layout)
        options = Options(c, loss, priors=given and placed.normal)
        task = Task(self._panel, self._data, options, None, False)
        if self._panel.n_normal and (fit := maximise_one(task, [candidate])[candidate]):
            problem, theta = fit.problem, fit.theta
        return build_model(self._panel, self._data, problem, theta, placed)


def _model_of(spec: Specification, data: Frame) -> Model:
    """Without the warnings that a new model gives."""
    model = Model.__new__(Model)
    model._build(spec.for_tail(Occasion.name, False), data)
    return model


# The results lie below this module, and cannot import it.
Tails._model_of = staticmethod(_model_of)
