"""What a fit consists of. Everything that it reports is computed from these."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mqbayes.estimation.options import Cell, Options
from mqbayes.estimation.searching.solve import Solution
from mqbayes.likelihood.cells.losses import Loss
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.panel.arrays import Panel
from mqbayes.tails.tail import Tail


@dataclass(frozen=True)
class Record:
    """A maximum of the likelihood, and what it is the maximum of."""

    panel: Panel
    data: TiledPanel
    cell: Cell
    options: Options
    solution: Solution


class Second(NamedTuple):
    """A second stage's solution."""

    loss: Loss
    theta: np.ndarray
    converged: bool
    tail: Tail
