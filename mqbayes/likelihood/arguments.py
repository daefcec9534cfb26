"""What a score is a function of."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mqbayes.likelihood.rows import Rows
from mqbayes.likelihood.vectors import simd
from mqbayes.likelihood.vectors.tiles import TiledPanel


class Arguments(NamedTuple):
    """The data and the parameters at which scores are taken."""

    data: TiledPanel
    rows: list[Rows]
    theta: np.ndarray
    running: list[Rows] | None = None  # the cells as a forecast sees them; the pass does not

    def tiled(self) -> TiledPanel:
        """The data for a pass, with the rows' offsets. It may be a copy, so it is not kept."""
        data, tiles = self.data, self.data.tiles
        for h, rows in enumerate(self.rows):
            if np.ndim(rows.offset):  # to the pass, a higher location is a lower outcome
                row, lane = data.places(rows.unit, rows.wave)
                values = simd.zeros(len(tiles.values))
                values[:] = tiles.values
                values[data.row_starts()[row] + h, lane] -= rows.offset
                tiles = tiles._replace(values=values)
            if np.ndim(rows.log_scale_offset):  # a probe moves one outcome's at a time
                row, lane = data.places(rows.unit, rows.wave)
                offsets = simd.zeros(int(tiles.first_row[-1]), len(self.rows))
                offsets[row, h, lane] = rows.log_scale_offset
                tiles = tiles._replace(log_scale_offsets=offsets)
        return data if tiles is data.tiles else replace(data, tiles=tiles)
