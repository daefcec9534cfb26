"""Fetching the next tile from memory while this one is computed.

A core can wait for only a couple of dozen cache lines at once, so a burst of requests stalls it.
The inner loops therefore each ask for a few lines as they go, and a pass over a panel that is far
larger than the cache runs at the speed of its arithmetic. No result depends on any of this.
"""

import numpy as np

from mqbayes.likelihood.vectors.compiled import inline
from mqbayes.likelihood.vectors.simd import LANES, prefetch
from mqbayes.likelihood.vectors.tiles import Tiles, start_of
from mqbayes.likelihood.workspace import Workspace

_LINE, _ENTRY = 64, 8 * LANES  # bytes
_PLACE, _STRIDE, _ORIGIN = range(3)  # the fields of `work.cursor`


@inline
def _address(array: np.ndarray, entry: int) -> np.int64:
    return np.int64(array.ctypes.data) + entry * _ENTRY


@inline
def aim(tiles: Tiles, tile: int, work: Workspace) -> None:
    """Point at the next tile. The stride is paced by how far the last tile's loops got."""
    cursor, start, end = work.cursor, start_of(tiles, tile), start_of(tiles, tile + 1)
    covered = cursor[_PLACE] - cursor[_ORIGIN] if tile else 0
    stride = cursor[_STRIDE] * (end - start) * _ENTRY / covered if covered else _LINE
    cursor[_STRIDE] = min(int(stride) + 1, 2 * _LINE)
    cursor[_PLACE] = cursor[_ORIGIN] = _address(tiles.values, end)
    for offset in range(0, _ENTRY, _LINE):
        prefetch(_address(tiles.weights, tile + 4) + offset)


@inline
def fetch(work: Workspace, strides: int) -> None:
    """Ask for a little more. A loop's `strides` should be in proportion to its arithmetic."""
    place, stride = work.cursor[_PLACE], work.cursor[_STRIDE]
    for j in range(strides):
        prefetch(place + j * stride)
    if stride > _LINE:  # a model with little arithmetic has fewer strides than lines
        for j in range(strides):
            prefetch(place + j * stride + _LINE)
    work.cursor[_PLACE] = place + strides * stride
