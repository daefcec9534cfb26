"""Serially correlated errors: the filter that makes a unit's cells independent given its effects.

The standardised errors follow the process of `parameters/process.py`: an AR(1) signal, and a nugget
whose variance nu may be zero. Kalman's filter gives their independent innovations. Before the
latent step, each cell's residual and each of its random columns x is replaced by

    v_t = x_t - a_t f_(t-1),    where    f_t = x_t - (nu / F_t) v_t    is the filtered signal,

and its scale by sigma_t sqrt(F_t). Here phi = rho ** gap, a = phi sigma_t / sigma_(t-1), and

    F_t = 1 - phi^2 E_(t-1),    where    E_t = 1 - 2 nu + nu^2 / F_t    is the variance of f.

Without a nugget, f = x and E = 1. Afterwards `add_scores` applies the chain rule. The latent
structures reach all this through the seams at the end, which do nothing for independent errors.
"""

import math

from mqbayes.likelihood import regression
from mqbayes.likelihood.cells.losses import Shape
from mqbayes.likelihood.regression import equation
from mqbayes.likelihood.vectors.compiled import inline, seam
from mqbayes.likelihood.vectors.functions import exp, log
from mqbayes.likelihood.vectors.simd import Lanes, add, get, if_less, maximum, put, splat, sqrt
from mqbayes.likelihood.vectors.tiles import OPEN, Tiles, depth_of, row_of
from mqbayes.likelihood.workspace import Autoregressive, Independent, Workspace
from mqbayes.parameters.layout import Layout

_HIGHEST_LOGIT = 25.0  # A trial step may go anywhere.


@inline
def _log_rho(layout: Layout, h: int, work: Workspace) -> float:
    """Of the correlation one typical gap apart, from its logit; zero if the outcome has none."""
    if layout.serial_at[h] == layout.serial_at[h + 1]:
        return 0.0
    logit = min(work.theta[layout.at.serial + layout.serial_at[h]], _HIGHEST_LOGIT)
    return logit - math.log1p(math.exp(logit))


@inline
def _nu(layout: Layout, h: int, work: Workspace) -> float:
    """The nugget's variance, from its logit; zero if the outcome has none."""
    if layout.serial_at[h + 1] - layout.serial_at[h] < 2:
        return 0.0
    return 1.0 / (1.0 + math.exp(-work.theta[layout.at.serial + layout.serial_at[h] + 1]))


@inline
def _gap(tiles: Tiles, row: int, h: int) -> Lanes:
    """The time since the outcome's last cell, in typical gaps; `OPEN` where there is none."""
    return get(tiles.values, row + tiles.gap_at[h]) if tiles.gap_at[h] else splat(OPEN)


@inline
def _filtered_at(ar: Autoregressive, at: int, t: int, h: int) -> int:
    return (t * ar.signals.shape[1] + h) * ar.n_random


@inline
def _apply(
    ar: Autoregressive, tiles: Tiles, tile: int, layout: Layout, loss: Shape, work: Workspace
) -> Lanes:
    log_jacobian = splat(0.0)
    for h in range(len(tiles.row_at)):
        eq = equation(tiles, tile, h, layout, (1, layout.n_random, 0), loss, work)
        offset, log_rho = regression.unit_offset(eq, tiles, work), _log_rho(layout, h, work)
        nu = _nu(layout, h, work)
        last_signal, last_ratio, explained = splat(0.0), splat(1.0), splat(0.0)
        for t in range(depth_of(tiles, tile)):
            row = row_of(tiles, tile, t)
            gap, ratio = _gap(tiles, row, h), get(work.scale_ratio, (t, h))
            phi = if_less(gap, OPEN, exp(gap * log_rho), 0.0)
            variance = maximum(1.0 - phi * phi * explained, splat(1e-12))
            a, noise_share = phi * last_ratio / ratio, nu / variance
            residual = regression.less_fixed(eq, offset, tiles, row, work)
            innovation = residual - a * last_signal
            put(work.shared, (t, h), innovation)
            put(work.scale_ratio, (t, h), ratio / sqrt(variance))
            for j in range(layout.n_random):
                at, last_at = (
                    _filtered_at(ar, 0, t, h) + j,
                    _filtered_at(ar, 0, max(t - 1, 0), h) + j,
                )
                w = get(tiles.values, row + eq.varying_at + j)
                put(ar.values, at, w - a * get(ar.column_signals, last_at))
                put(ar.column_signals, at, w - noise_share * get(ar.values, at))
                put(ar.column_scores, at, 0.0)
            last_signal, last_ratio = residual - noise_share * innovation, ratio
            explained = 1.0 - 2.0 * nu + nu * noise_share
            put(ar.signals, (t, h), last_signal)
            put(ar.slopes, (t, h), a)
            put(ar.squares, (t, h), phi * phi)
            put(ar.variances, (t, h), variance)
            log_jacobian -= 0.5 * log(variance)
    return log_jacobian


@inline
def _column_scores(
    ar: Autoregressive, t: int, later_t: int, h: int, later_slope: Lanes, noise_share: Lanes
) -> tuple[Lanes, Lanes]:
    """The derivatives in a_t and in nu / F_t that come through the random columns."""
    in_slope, in_share = splat(0.0), splat(0.0)
    for j in range(ar.n_random):
        at = _filtered_at(ar, 0, t, h) + j
        in_signal = 0.0 - later_slope * get(ar.column_scores, _filtered_at(ar, 0, later_t, h) + j)
        add(ar.column_scores, at, 0.0 - noise_share * in_signal)
        last_signal = get(ar.column_signals, _filtered_at(ar, 0, max(t - 1, 0), h) + j)
        in_slope -= get(ar.column_scores, at) * last_signal
        in_share -= in_signal * get(ar.values, at)
    return in_slope, in_share


@inline
def _add_scores(
    ar: Autoregressive, tiles: Tiles, tile: int, layout: Layout, loss: Shape, work: Workspace
) -> None:
    """Run backward through the filter. Each `in_x` is the log-likelihood's derivative in x."""
    depth = depth_of(tiles, tile)
    for h in range(len(tiles.row_at)):
        eq = equation(tiles, tile, h, layout, (1, layout.n_random, 0), loss, work)
        nu = _nu(layout, h, work)
        unit_score, in_log_rho, in_nu = splat(0.0), splat(0.0), splat(0.0)
        in_signal, in_explained = splat(0.0), splat(0.0)
        later_slope, in_later_log_slope = splat(0.0), splat(0.0)
        for t in range(depth - 1, -1, -1):
            row, a = row_of(tiles, tile, t), get(ar.slopes, (t, h))
            variance = get(ar.variances, (t, h))
            inverse = 1.0 / variance
            share = nu * inverse
            in_location = get(ar.location_scores, (t, h)) + share * in_signal  # -d / dv
            regression.add_row_scores(eq, in_location - in_signal, tiles, row, work)
            unit_score += in_location - in_signal
            later_t = min(t + 1, depth - 1)
            in_slope, in_share = _column_scores(ar, t, later_t, h, later_slope, share)
            in_log_slope = a * (in_slope + in_location * get(ar.signals, (max(t - 1, 0), h)))
            in_share -= in_signal * get(work.shared, (t, h))
            in_log_scale = get(work.scale_scores, (t, h)) - get(tiles.weights, tile)
            in_variance = (0.5 * in_log_scale - share * (in_share + nu * in_explained)) * inverse
            in_log_phi = in_log_slope - 2.0 * (1.0 - variance) * in_variance
            in_log_rho += in_log_phi * _gap(tiles, row, h)
            in_nu += in_share * inverse + 2.0 * (share - 1.0) * in_explained
            add(work.scale_scores, (t, h), in_log_slope - in_later_log_slope)
            in_signal, in_explained = a * in_location, 0.0 - get(ar.squares, (t, h)) * in_variance
            later_slope, in_later_log_slope = a, in_log_slope
        regression.add_unit_scores(eq, unit_score, tiles, work)
        at = layout.at.serial + layout.serial_at[h]
        if tiles.gap_at[h]:
            add(work.gradient, at, in_log_rho * (1.0 - math.exp(_log_rho(layout, h, work))))
        if nu > 0.0:
            add(work.gradient, at + 1, in_nu * (nu * (1.0 - nu)))


@inline
def _no_filter(
    errors: Independent, tiles: Tiles, tile: int, layout: Layout, loss: Shape, work: Workspace
) -> Lanes:
    return splat(0.0)


@inline
def _plain_columns(errors: Independent, tiles: Tiles, at: int, t: int, h: int) -> tuple[Tiles, int]:
    return tiles, at


@inline
def _filtered_columns(
    ar: Autoregressive, tiles: Tiles, at: int, t: int, h: int
) -> tuple[Autoregressive, int]:
    return ar, _filtered_at(ar, at, t, h)


@inline
def _plain_residual(errors: Independent, plain: Lanes, t: int, h: int, work: Workspace) -> Lanes:
    return plain


@inline
def _filtered_residual(ar: Autoregressive, plain: Lanes, t: int, h: int, work: Workspace) -> Lanes:
    return get(work.shared, (t, h))


@inline
def _pass_on(errors: Independent, score: Lanes, t: int, h: int) -> bool:
    return False


@inline
def _keep(ar: Autoregressive, score: Lanes, t: int, h: int) -> bool:
    put(ar.location_scores, (t, h), score)
    return True


@inline
def _ignore_column(errors: Independent, at: int, score: Lanes) -> None:
    pass


@inline
def _add_column(ar: Autoregressive, at: int, score: Lanes) -> None:
    add(ar.column_scores, at, score)


# Filters one tile, and returns the log of the filter's Jacobian.
apply = seam({Independent: _no_filter, Autoregressive: _apply})
# Adds the scores of the fixed coefficients and of the process, and corrects those of the scales.
add_scores = seam({Independent: _no_filter, Autoregressive: _add_scores})
# What holds a cell's random columns in its `values`, and where they start there.
columns = seam({Independent: _plain_columns, Autoregressive: _filtered_columns})
# A cell's outcome less its fixed part, given what that is without the filter.
residual = seam({Independent: _plain_residual, Autoregressive: _filtered_residual})
# Keeps the derivative in a cell's location for `add_scores`, and says whether it has done so.
keeps_score = seam({Independent: _pass_on, Autoregressive: _keep})
# Adds to the derivative in one of those random columns.
add_column_score = seam({Independent: _ignore_column, Autoregressive: _add_column})
