"""What one cell contributes: its log density and its scores, as functions of its residual.

This is a seam. The latent structures call these pieces and know nothing else about a cell. The
class of the `loss` that a pass is given says which kind of cell it compiles.
"""

from mqbayes.likelihood import intervals, points
from mqbayes.likelihood.compiled import inline, seam
from mqbayes.likelihood.intervals import Coarse, Interval
from mqbayes.likelihood.losses import Shape
from mqbayes.likelihood.points import Point, rescaled
from mqbayes.likelihood.simd import get
from mqbayes.likelihood.tiles import TiledPanel, Tiles
from mqbayes.likelihood.workspace import Workspace

Cell = Point | Interval


class Varying(Shape):
    """A loss whose scale differs from cell to cell."""


def loss_for(data: TiledPanel, shape: Shape) -> Shape | Coarse:
    """The loss in the simplest class that serves a panel."""
    if data.has_intervals:
        return Coarse.of(shape)
    return Varying(*shape) if data.n_normal or any(data.n_spread) else shape


@inline
def _with_one_scale(
    loss: Shape, own: Point, tiles: Tiles, row: int, t: int, h: int, work: Workspace
) -> Point:
    return own


@inline
def _with_own_scale(
    loss: Varying, own: Point, tiles: Tiles, row: int, t: int, h: int, work: Workspace
) -> Point:
    return rescaled(own, get(work.narrowing, (t, h)))


@inline
def _as_interval(
    loss: Coarse, own: Point, tiles: Tiles, row: int, t: int, h: int, work: Workspace
) -> Interval:
    narrowing, at = get(work.narrowing, (t, h)), tiles.margins_at[h]
    margins = get(tiles.values, row + at), get(tiles.values, row + at + min(at, 1))
    inverse_scale = narrowing * (1.0 / work.scale[h])
    return Interval(rescaled(own, narrowing), at > 0, margins[0], margins[1], inverse_scale, loss)


# The cell of outcome h in a tile's row t, given the loss at the outcome's own scale.
cell_at = seam({Shape: _with_one_scale, Varying: _with_own_scale, Coarse: _as_interval})
log_density = seam({Point: points.log_density, Interval: intervals.log_density})
pulls = seam({Point: points.pulls, Interval: intervals.pulls})
weight = seam({Point: points.weight, Interval: intervals.weight})
