"""The stacked sandwich: a second stage's errors, with the share of all that comes before it.

Three sets of equations are solved in turn: the first stage's, in theta; those of the errors'
shapes, in gamma; and the second stage's. Write s for a cluster's scores in each, and A and D for
minus the derivative of their sum in their own parameters, and for the derivative in earlier ones.
A cluster's influence on the three is then

    on theta            I1 = J^-1 s1
    on gamma            Ig = Ag^-1 (sg + Dg1 I1)
    on the second       I2 = A^-1 (s2 + D21 I1 + D2g Ig).

The jackknife takes A and each D without the cluster. Under weights for dropout, each s also holds
what the cluster does to those scores through the weights' own equations.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import special

from mqbayes.likelihood.arguments import Arguments
from mqbayes.likelihood.cells.losses import Loss, Shape
from mqbayes.maximisation.objective import STEP, Problem
from mqbayes.maximisation.searching.workers import workers
from mqbayes.panel.dropout.attrition import inflation
from mqbayes.panel.robust import NORMAL_MAD
from mqbayes.panel.sampling import Sampling
from mqbayes.standard_errors.formulas import jackknife, sandwich
from mqbayes.standard_errors.formulas.filled_cells import FilledCells, prediction_slopes
from mqbayes.standard_errors.formulas.probes import Probe, probes_of
from mqbayes.tails.corner import either_side, location_scores
from mqbayes.tails.first_stage import FirstStage
from mqbayes.tails.posterior.error_shape import Tilt
from mqbayes.tails.posterior.tilting import SIZE
from mqbayes.tails.record import MAIN, Key
from mqbayes.tails.regression import Regression
from mqbayes.tails.tail import Tail

_SINGULAR = 1e-9
# A block of equations is a regression at one level of q, or else the shape of one outcome's errors.
BlockKey = tuple[Key, float] | int
Blocks = dict[BlockKey, np.ndarray]


class Level(NamedTuple):
    """One regression's solution at one q."""

    theta: np.ndarray
    loss: Loss
    smooth: Shape  # This form of the loss has the derivatives that the sandwich needs.


def differentiable(loss: Loss, n_cells: int, is_robust: bool) -> Shape:
    """The check function's corner is rounded by the bandwidth of Hall and Sheather (1988)."""
    if loss.smooth:
        return loss.shape()
    z = special.ndtri(loss.q)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    share = (1.5 * 1.96**2 * density**2 / (2 * z**2 + 1) / n_cells) ** (1 / 3)
    # The scale in SDs of normal errors: their MAD about that quantile, or their mean check loss.
    scale = max(1.0, abs(z) / NORMAL_MAD) if is_robust else density
    return loss.shape(min(share, 0.9 * min(loss.q, 1 - loss.q)) / density / scale)


@dataclass(frozen=True)
class Stack:
    """The equations that follow a first stage, at their solution."""

    problem: Problem
    tails: Sequence[Tail]  # These share the probes' passes.
    is_robust: bool
    levels: dict[Key, dict[float, Level]]
    sampling: Sampling
    is_jackknife: bool
    smooths_curvature: bool
    settles_corners: bool
    n_jobs: int | None
    progress: bool | None

    def regressions(self, first: FirstStage) -> Iterator[Regression]:
        """One at a time, since their atoms are as large as the data."""
        for tail in self.tails:
            yield from map(partial(replace, is_robust=self.is_robust), tail.regressions(first))

    def tilts(self, first: FirstStage) -> dict[int, Tilt]:
        """The shapes of the errors that the tails use, by outcome."""
        used = np.flatnonzero(np.any([tail.uses_pass for tail in self.tails], axis=0)).tolist()
        return {h: tilt for h in used if (tilt := first.tilt(h))}

    def scores(self, first: FirstStage) -> Iterator[tuple[BlockKey, np.ndarray]]:
        """Each unit's scores, in blocks: s2 for each regression and q, and then each sg.

        Regressions that stand apart from the first stage have no D, and so no blocks.
        """
        n_units = len(self.sampling.clusters)
        for regression in chain.from_iterable(tail.of_seen_cells(first) for tail in self.tails):
            key, regression = regression.record.key, replace(regression, is_robust=self.is_robust)
            known: dict[Loss, np.ndarray] = {}  # A regression may have one loss at every q.
            for q, level in () if regression.record.is_apart else self.levels[key].items():
                if level.loss not in known:
                    known = {level.loss: regression.scores(level.smooth, level.theta, n_units)}
                yield (key, q), known[level.loss]
            del regression  # Its atoms go before the next one's are made.
        yield from ((h, tilt.scores) for h, tilt in self.tilts(first).items())


class Derivative(NamedTuple):
    """The derivative of one block of summed scores in some earlier parameters."""

    total: np.ndarray  # D', of shape (those parameters, scores)
    lost: np.ndarray | float  # D_g I_g, which the jackknife takes away with cluster g


def _derivative(
    stack: Stack, slopes: np.ndarray, loadings: np.ndarray, influence: np.ndarray
) -> Derivative:
    """From each unit's `slopes` along a probe, and the `influence` on the probe's parameters."""
    sampling, lost = stack.sampling, 0.0
    if stack.is_jackknife:
        for loading, moved in zip(loadings.T, influence.T, strict=True):
            by_cluster = sampling.sum(slopes * loading[:, None])
            lost = lost + sampling.left_out(by_cluster) * moved[:, None]
    return Derivative(loadings.T @ slopes, lost)


def _along_probe(
    stack: Stack, tilts: dict[int, Tilt], probe: Probe, shared: tuple[Arguments, Blocks, np.ndarray]
) -> dict[BlockKey, Derivative]:
    arguments, base, influence = shared
    nudged = stack.scores(FirstStage(stack.problem, probe.nudged(arguments), tilts))
    loadings, influence = probe.loadings(arguments), influence[:, probe.positions]
    slopes = ((key, (moved - base[key]) / STEP) for key, moved in nudged)
    return {key: _derivative(stack, of_block, loadings, influence) for key, of_block in slopes}


def _through_first_stage(
    stack: Stack, first: FirstStage, base: Blocks, influence: np.ndarray
) -> Blocks:
    """D21 I1 and Dg1 I1, for each block of scores."""
    totals = {key: np.zeros((influence.shape[1], block.shape[1])) for key, block in base.items()}
    lost: dict[BlockKey, np.ndarray | float] = dict.fromkeys(base, 0.0)
    arguments, tilts = stack.tails[0].arguments(first.arguments), stack.tilts(first)
    probes = probes_of(stack.problem.layout, arguments, any(stack.tails[0].uses_pass))
    with workers((arguments, base, influence), stack.n_jobs, stack.progress) as pool:
        jobs = [partial(_along_probe, stack, tilts, probe) for probe in probes]
        found = pool.map(jobs, "standard errors")
        for probe, derivatives in zip(probes, found, strict=True):
            for key, derivative in derivatives.items():
                totals[key][probe.positions] += derivative.total
                lost[key] += derivative.lost
    return {key: influence @ total - lost[key] for key, total in totals.items()}


def _along_shapes(
    stack: Stack, tilts: dict[int, Tilt], j: int, shared: tuple[FirstStage, Blocks, Blocks]
) -> dict[BlockKey, Derivative]:
    """Column j of D2g. A regression depends on one shape, so all shapes are nudged at once."""
    first, base, on_shapes = shared
    step = STEP * np.eye(SIZE)[j]
    tilts = {h: tilt._replace(gamma=tilt.gamma + step) for h, tilt in tilts.items()}
    ones = np.ones((len(stack.sampling.clusters), 1))
    return {
        key: _derivative(stack, (moved - base[key]) / STEP, ones, on_shapes[key][:, [j]])
        for key, moved in stack.scores(first.with_shapes(tilts))
        if key in on_shapes
    }


def _add_through_shapes(stack: Stack, first: FirstStage, base: Blocks, carried: Blocks) -> None:
    """Add D2g Ig to each regression's block of `carried`, whose other blocks are Dg1 I1."""
    if not (tilts := stack.tilts(first)):
        return
    by_outcome = {h: _on_shape(tilt, carried[h], stack.sampling) for h, tilt in tilts.items()}
    outcomes = {key: key[0].h for key in base if isinstance(key, tuple)}
    on_shapes: Blocks = {key: by_outcome[h] for key, h in outcomes.items() if h in tilts}
    with workers((first, base, on_shapes), stack.n_jobs, False) as pool:
        columns = pool.map([partial(_along_shapes, stack, tilts, j) for j in range(SIZE)])
        for j, derivatives in enumerate(columns):
            for key, derivative in derivatives.items():
                carried[key] += on_shapes[key][:, [j]] @ derivative.total - derivative.lost


def _through_filling(
    stack: Stack, first: FirstStage, on_first: np.ndarray
) -> Iterator[tuple[BlockKey, np.ndarray]]:
    """What each cluster does to the scores of the absent cells of other clusters."""
    for tail in stack.tails:
        if (filling := tail.filling) is None:
            continue
        slopes = prediction_slopes(filling, stack.n_jobs)
        for h in filling.outcomes:
            record = tail.records[h, MAIN]
            cells = FilledCells(filling, first, record, stack.is_robust)
            for q, (theta, _, smooth) in stack.levels[record.key].items():
                yield (
                    (record.key, q),
                    cells.carried(smooth, theta, slopes[h], on_first, stack.sampling),
                )


def _on_shape(tilt: Tilt, carried: np.ndarray, sampling: Sampling) -> np.ndarray:
    """Ig = Ag^-1 (sg + Dg1 I1)."""
    assert tilt.information is not None
    direct = sampling.sum(tilt.scores) + sampling.through_weights(tilt.scores)
    total_scores = sandwich.meat_rows(direct, sampling) + carried
    return total_scores @ np.linalg.inv(tilt.information).T


def _cell_scores(stack: Stack, regression: Regression, level: Level) -> np.ndarray:
    """Those whose variance the sandwich takes, with no corner rounded: (2, cells)."""
    scores = regression.cell_scores(level.loss.shape(), level.theta, sharp=True)
    if stack.settles_corners and not level.loss.smooth:
        scores[0] = location_scores(regression, level.loss, level.theta)
    return scores


def _curvature(stack: Stack, regression: Regression, level: Level) -> np.ndarray:
    """A, under the likelihood's scale."""
    sides = [regression]
    if stack.settles_corners:
        sides = either_side(regression, level.loss, level.theta)
    return np.mean([side.expansion(level.smooth, level.theta)[2] for side in sides], axis=0)


def _smoothed_curvatures(regression: Regression, level: Level, sampling: Sampling) -> np.ndarray:
    """Each cluster's part of the coefficients' block of A, smoothed by a normal kernel.

    At an outer q few residuals lie on the curved part of the loss, so that without one cluster A
    may be almost singular. The bandwidth is Silverman's, for the cells that one coefficient has.
    """
    x, (n_cells, n_columns) = regression.x, regression.x.shape
    bandwidth = 0.9 * regression.robust_sd * (n_cells / n_columns) ** -0.2
    weights = regression.smoothed_curvatures(level.smooth, level.theta, bandwidth)
    rows = [sampling.sum(x * (weights * column)[:, None], regression.unit) for column in x.T]
    return np.stack(rows, axis=1)


def _through_weights(
    regression: Regression, cell_scores: np.ndarray, sampling: Sampling
) -> np.ndarray | float:
    if sampling.attrition is None:
        return 0.0
    of_location, of_scale = cell_scores
    by_cell = np.column_stack([regression.x * of_location[:, None], of_scale])
    return sampling.through_weights(by_cell, regression.unit, regression.wave)


def _for_leverage(
    regression: Regression, level: Level, of_location: np.ndarray, sampling: Sampling
) -> np.ndarray | float:
    """What the clusters' scores gain if each cell's residual is from a fit without that cell.

    Weights for dropout can give a few late rows much of the say, and their residuals are then too
    small. This is the HC3 correction of MacKinnon and White (1985). The quantile loss does without
    it, since the errors that its rounded corner gives are on the large side already.
    """
    attrition = sampling.attrition
    if not (attrition and attrition.risks and attrition.by_row and attrition.corrects_leverage):
        return 0.0
    if not level.loss.smooth:
        return 0.0
    gains = of_location * inflation(regression.leverages(level.smooth, level.theta))
    of_coefficients = sampling.sum(regression.x * gains[:, None], regression.unit)
    return np.column_stack([of_coefficients, np.zeros(sampling.n_clusters)])


def _on_second_stage(
    stack: Stack, regression: Regression, level: Level, carried: np.ndarray | float
) -> np.ndarray | None:
    """I2 = A^-1 (s2 + `carried`), or None if A is singular."""
    sampling, n_units = stack.sampling, len(stack.sampling.clusters)

    def scores(theta: np.ndarray) -> np.ndarray:
        return regression.scores(level.smooth, theta, n_units)

    curvature = _curvature(stack, regression, level)
    if stack.smooths_curvature:
        by_cluster = _smoothed_curvatures(regression, level, sampling)
        curvature[:-1, :-1] = by_cluster.sum(axis=0)
    sizes = np.linalg.eigvalsh(curvature[:-1, :-1])
    if not sizes[0] > _SINGULAR * sizes[-1]:
        return None
    by_cell = _cell_scores(stack, regression, level)
    direct = sampling.sum(regression.by_unit(by_cell, n_units))
    weighted = direct - direct.mean(axis=0) + _through_weights(regression, by_cell, sampling)
    if not stack.is_jackknife:  # The jackknife allows for leverage itself.
        weighted += _for_leverage(regression, level, by_cell[0], sampling)
    total_scores = sandwich.meat_rows(weighted, sampling) + carried
    if stack.is_jackknife and not stack.smooths_curvature:
        by_cluster = jackknife.information(lambda theta: sampling.sum(scores(theta)), level.theta)
        total = by_cluster.sum(axis=0)
        jackknife.free_of_scale(by_cluster, direct, slice(-1), -1)
        lost = sampling.left_out(by_cluster)
        return jackknife.changes(total, lost, total_scores, np.eye(len(total)))
    if stack.is_robust:  # The MAD's equation is no derivative of the loss.
        [curvature] = jackknife.information(lambda t: scores(t).sum(axis=0)[None], level.theta)
    if not stack.smooths_curvature:
        return total_scores @ np.linalg.inv(curvature).T
    curvature[:-1, :-1] = total = by_cluster.sum(axis=0)
    rows, lost = total_scores @ np.linalg.inv(curvature).T, sampling.left_out(by_cluster)
    rows[:, :-1] = jackknife.changes(total, lost, rows[:, :-1] @ total, np.eye(len(total)))
    return rows


def influences(stack: Stack, first: FirstStage, on_first: np.ndarray | None) -> Blocks:
    """The clusters' influence I2 on each regression at each q, unless its A is singular.

    `on_first` is I1, or None for tails that do not use the first stage.
    """
    carried: Blocks = {}  # D21 I1 + D2g Ig
    if on_first is not None and (any(stack.tails[0].uses_pass) or stack.tails[0].uses_history):
        base = dict(stack.scores(first))
        carried = _through_first_stage(stack, first, base, on_first)
        _add_through_shapes(stack, first, base, carried)
    if on_first is not None:
        for block, added in _through_filling(stack, first, on_first):
            carried[block] = carried.get(block, 0.0) + added
    found: Blocks = {}
    for regression in stack.regressions(first):
        key = regression.record.key
        known: dict[Loss, np.ndarray | None] = {}
        for q, level in stack.levels[key].items():
            earlier = carried.pop((key, q), 0.0)
            if level.loss not in known:
                known[level.loss] = _on_second_stage(stack, regression, level, earlier)
            if (rows := known[level.loss]) is not None:
                found[key, q] = rows
    return found
