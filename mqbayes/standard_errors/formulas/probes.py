"""Derivatives in the likelihood's parameters, without a pass for each parameter.

A unit's scores S_i depend on the fixed coefficients only through its own cells' locations
m_it = x_it'beta, and on the spread only through their log scales. So

    dS_i / dbeta = sum_t (dS_i / dm_it) x_it.

Units are independent, so one pass with every unit's t-th location nudged gives dS_i / dm_it for
them all. Such a nudge is a **probe**, and the x_it are its **loadings**. With three waves, three
probes serve any number of coefficients. Slopes on unit-level terms share the probe of their
intercept in the same way, and every other parameter is a probe of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mqbayes.likelihood.arguments import Arguments
from mqbayes.maximisation.objective import STEP
from mqbayes.panel.columns.grouping import rank_in_unit, sum_by_unit
from mqbayes.parameters.layout import Layout

_NO_CHANGE = 1e-13  # mean square, within units, of a standardised column that is constant there


@dataclass(frozen=True)
class OfParameter:
    """A probe of the first parameter at `positions`. Any others are its slopes in membership."""

    positions: np.ndarray

    def nudged(self, arguments: Arguments) -> Arguments:
        theta = arguments.theta.copy()
        theta[self.positions[0]] += STEP
        return arguments._replace(theta=theta)

    def loadings(self, arguments: Arguments) -> np.ndarray:
        if len(self.positions) > 1:
            return arguments.data.covariates()
        return np.ones((len(arguments.data.slots), 1))


@dataclass(frozen=True)
class OfEffects:
    """A probe of the log SD of outcome h's normal effects, for its slopes."""

    positions: np.ndarray
    h: int

    def nudged(self, arguments: Arguments) -> Arguments:
        tiles = arguments.data.tiles._replace(
            log_sd_offsets=STEP * np.eye(len(arguments.rows))[self.h]
        )
        return arguments._replace(data=replace(arguments.data, tiles=tiles))

    def loadings(self, arguments: Arguments) -> np.ndarray:
        return arguments.data.random_spread_terms()


@dataclass(frozen=True)
class OfCells:
    """A probe of outcome h's locations or log scales, for the parameters at `positions`.

    It nudges each unit's cell of one `rank`. Long units have more cells than the design has
    columns that change within them. There it nudges by the change along one `axis` of the design
    or, given neither, all cells alike.
    """

    positions: np.ndarray
    h: int
    of_scale: bool
    of_running: bool
    rank: int | None = None
    axis: np.ndarray | None = None

    def design(self, arguments: Arguments) -> np.ndarray:
        rows = (self.of_running and arguments.running or arguments.rows)[self.h]
        if self.of_scale:
            return np.column_stack([np.ones(len(rows.z)), rows.z])
        return rows.x[:, -len(self.positions) :]

    def _pattern(self, arguments: Arguments) -> np.ndarray:
        unit = arguments.rows[self.h].unit
        if self.rank is not None:
            return 1.0 * (rank_in_unit(unit) == self.rank)
        if self.axis is None:
            return np.ones(len(unit))
        change = _within(self.design(arguments), unit) @ self.axis
        return change / np.sqrt(np.mean(change**2))

    def loadings(self, arguments: Arguments) -> np.ndarray:
        """Each unit's least-squares coefficients of the design's columns on the pattern."""
        unit = arguments.rows[self.h].unit
        pattern = self._pattern(arguments)
        n = len(arguments.data.slots)
        if self.axis is not None:
            size = np.sqrt(np.mean((_within(self.design(arguments), unit) @ self.axis) ** 2))
            return np.tile(size * self.axis, (n, 1))
        counts = np.maximum(np.bincount(unit, pattern, n), 1)
        return sum_by_unit(pattern, self.design(arguments), unit, n) / counts[:, None]

    def nudged(self, arguments: Arguments) -> Arguments:
        rows = list(self.of_running and arguments.running or arguments.rows)
        step = STEP * self._pattern(arguments)
        offset = "log_scale_offset" if self.of_scale else "offset"
        rows[self.h] = rows[self.h]._replace(**{offset: step})  # type: ignore[arg-type]
        return (
            arguments._replace(running=rows) if self.of_running else arguments._replace(rows=rows)
        )


Probe = OfParameter | OfEffects | OfCells


def _within(design: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The design less each unit's means."""
    counts = np.bincount(unit)
    return design - sum_by_unit(1 / counts[unit], design, unit, len(counts))[unit]


def _of_design(whole: OfCells, arguments: Arguments) -> list[OfCells]:
    """The fewer of the two sets of probes that span one design."""
    unit = arguments.rows[whole.h].unit
    changes = _within(whole.design(arguments), unit)
    squares, axes = np.linalg.eigh(changes.T @ changes / len(changes))
    axes, depth = axes.T[squares > _NO_CHANGE], np.bincount(unit).max()
    if depth <= len(axes):
        return [replace(whole, rank=rank) for rank in range(depth)]
    return [whole, *(replace(whole, axis=axis) for axis in axes)]


def _of_cells(layout: Layout, arguments: Arguments, of_running: bool) -> Iterator[OfCells]:
    at = layout.positions()
    for h in range(layout.n_outcomes):
        if len(at.fixed[h]):
            yield from _of_design(OfCells(at.fixed[h], h, False, of_running), arguments)
        if len(at.spread[h]):
            positions = np.append(at.log_scale[h], at.spread[h])
            yield from _of_design(OfCells(positions, h, True, of_running), arguments)


def probes_of(layout: Layout, arguments: Arguments, with_pass: bool = True) -> list[Probe]:
    """Probes that together reach every parameter, for scores that use the pass or a forecast."""
    at, probes = layout.positions(), list[Probe]()
    if with_pass:
        probes += _of_cells(layout, arguments, of_running=False)
        probes += [OfEffects(slopes, h) for h, slopes in enumerate(at.random_spread) if len(slopes)]
    if arguments.running is None:
        probes += map(OfParameter, at.masses[1:])
    else:  # it takes every unit's terms of membership, and of the effects' SD, at their means
        probes += _of_cells(layout, arguments, of_running=True)
    reached = {j for probe in probes for j in probe.positions} | set(at.random_spread.flat)
    return probes + [OfParameter(np.array([j])) for j in range(layout.size) if j not in reached]
