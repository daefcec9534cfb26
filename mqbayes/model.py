"""The model: a specification applied to a panel."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from types import EllipsisType
from typing import TYPE_CHECKING, Any

from mqbayes.errors import InputError, warn
from mqbayes.estimation.grid import solve_grid
from mqbayes.estimation.journal import Journal
from mqbayes.estimation.labels import sort_labels
from mqbayes.estimation.options import MAX_ITER, Cell, Options, checked_cell, checked_cells
from mqbayes.estimation.solve import Solution, finish, race_own_starts
from mqbayes.estimation.starts import unit_profiles
from mqbayes.estimation.workers import one_blas_thread, workers
from mqbayes.fit import Fit
from mqbayes.inference.estimate import Record
from mqbayes.inference.joint import Joint
from mqbayes.inference.result import Result
from mqbayes.inference.selection import check_rule
from mqbayes.likelihood.losses import DEFAULT_C
from mqbayes.likelihood.tiling import tile
from mqbayes.panel.build import build_panel
from mqbayes.panel.frames import Frame
from mqbayes.panel.specification import Specification
from mqbayes.parameters.priors import Priors, checked_priors
from mqbayes.report.document import Table
from mqbayes.report.tables import panel_facts
from mqbayes.search import Search
from mqbayes.storage import first_pickles, panels

if TYPE_CHECKING:
    from mqbayes.bayes.compat import Graph

_ALL_FAILED = "Every start failed numerically. Look for extreme values in the outcomes."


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
    mundlak_form : {"mean", "sum", "occasion"}
        Split each into within and between parts, add its sum over the unit's rows, or add its
        value at each occasion.
    weights : str, optional
        A column with one survey weight for each unit.
    cluster : str, optional
        A column of higher-level groups, such as schools, on which errors are clustered.
    membership : str, optional
        Unit-level terms, such as ``"sex + ses"``, in a multinomial logit for the masses.
    markov : str, optional
        The terms whose coefficients follow a Markov chain over `time`.

    Examples
    --------
    >>> model = Model("read + math ~ yrs + cltype", datasets.load("star"), unit="id")
    >>> model.fit(q=0.75, k=3).summary()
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
        )
        with one_blas_thread():
            self._panel = build_panel(spec, data)
            self._data = tile(self._panel)

    def __getstate__(self) -> dict[str, Any]:
        return {"saved": (*panels.describe(self._panel), self._panel.data)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "saved" in state:
            self._panel = panels.rebuild(*state["saved"])
            self._data = tile(self._panel)
        else:
            self._panel, self._data = first_pickles.panel_of(state["_panel"])

    def __repr__(self) -> str:
        return Table("M-quantile mixture model", [], panel_facts(self._panel), 2).as_text()

    def complete_cases(self) -> "Model":
        """The same model on the units that have every outcome at every occasion."""
        panel = self._panel
        if not (rows := panel.complete_rows()).any():
            raise InputError("No unit has every outcome at every occasion.")
        return Model(data=panel.data[rows], **asdict(panel.spec))

    def fit(
        self,
        q: float = 0.5,
        k: int = 1,
        *,
        states: int | None = None,
        c: float = DEFAULT_C,
        loss: str = "huber",
        starts: int | None = None,
        seed: int = 0,
        priors: Priors | str | None = None,
        max_iter: int = MAX_ITER,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Fit:
        """Maximise the working likelihood, times the priors if any are given.

        Parameters
        ----------
        q : float
            The level of the M-quantile, strictly between 0 and 1.
        k : int
            Components. One gives ordinary M-quantile regression.
        states : int, optional
            Of the chain, for a model with ``markov=``.
        c : float
            Huber's constant; ``inf`` gives expectiles.
        loss : {"huber", "quantile"}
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
        """
        options = Options(c, loss, starts, seed, checked_priors(priors), max_iter)
        cell = checked_cell(self._panel, q, k, states)
        problem = options.problem(self._panel, self._data, cell)
        with workers(self._data, n_jobs, progress) as pool:
            runs = race_own_starts(pool, problem, options, unit_profiles(self._data))
            solution = finish(problem, runs, max_iter, self._data)
        if solution is None:
            raise InputError(_ALL_FAILED)
        fit = Fit(self._result(cell, options, solution))
        for message in fit.warnings:
            warn(message)
        return fit

    def search(
        self,
        q: float | Iterable[float] = 0.5,
        k: int | Iterable[int] | None = None,
        *,
        states: int | Iterable[int] | None = None,
        criterion: str = "bic",
        min_mass: float = 0.01,
        c: float = DEFAULT_C,
        loss: str = "huber",
        starts: int | None = None,
        seed: int = 0,
        priors: Priors | str | None = None,
        max_iter: int = MAX_ITER,
        n_jobs: int | None = None,
        progress: bool | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> Search:
        """Fit every combination of q, K and states, and choose one fit for each q.

        Besides its own starts, each fit starts from its neighbours in the grid.

        Parameters
        ----------
        q, k, states : a value or several
            `k` is 1 to 6 by default, or 1 for a model without time-constant random terms.
        criterion : {"bic", "aic", "icl"}
        min_mass : float
            A solution with a smaller mass cannot be chosen.
        checkpoint : path, optional
            A folder for finished steps. The same search on the same data resumes from it.
        c, loss, starts, seed, priors, max_iter, n_jobs, progress
            As in `fit`.
        """
        check_rule(criterion, min_mass)
        options, panel = (
            Options(c, loss, starts, seed, checked_priors(priors), max_iter),
            self._panel,
        )
        if k is None:
            k = range(1, min(6, panel.n_units) + 1) if panel.n_random else 1
        cells = checked_cells(panel, q, k, states)
        problems = {cell: options.problem(panel, self._data, cell) for cell in cells}
        folder = None if checkpoint is None else Path(checkpoint)
        journal = Journal(folder, self._data, (panel.spec, options, cells))
        with workers(self._data, n_jobs, progress) as pool:
            solutions = solve_grid(pool, problems, options, journal)
        if not any(solutions.values()):
            raise InputError(_ALL_FAILED)
        found = {
            cell: self._result(cell, options, s) if s else None for cell, s in solutions.items()
        }
        search = Search(found, criterion, min_mass)
        for message in search.warnings:
            warn(message)
        return search

    def _result(self, cell: Cell, options: Options, solution: Solution) -> Result:
        theta = sort_labels(self._panel, self._data.layout(cell.k, cell.states), solution.theta)
        solution = replace(solution, theta=theta)
        return Result(Joint(Record(self._panel, self._data, cell, options, solution)))

    def to_pymc(
        self,
        q: float = 0.5,
        k: int = 1,
        *,
        states: int | None = None,
        c: float = DEFAULT_C,
        loss: str = "huber",
        priors: Priors | str | None = None,
    ) -> "Graph":
        """Build the same model as a plain ``pm.Model``, to sample or to extend.

        Arguments are those of `fit`, but the priors default to ``Priors()``. Start a sampler at
        `Fit.initvals`, so that its chains agree on the labels.
        """
        from mqbayes.bayes.graph import build_model

        cell = checked_cell(self._panel, q, k, states)
        problem = Options(c, loss).problem(self._panel, self._data, cell)
        return build_model(self._panel, problem, checked_priors(priors) or Priors())
