"""Opening pickles that name classes where they no longer are.

Pickle finds a class by its module and name, so those that have moved are left a forwarding address.
The pickles that came with format 1 hold the package's internal objects. Of these, only the values
that a saved file has are used, and the rest is built anew.
"""

import sys
from types import ModuleType
from typing import Any

from mqbayes.estimation.searching.solve import Ending, Solution
from mqbayes.inference.errors.uncertainty import Replicates, Sandwich
from mqbayes.inference.estimators.joint import Joint
from mqbayes.inference.record import Record
from mqbayes.inference.result import Result
from mqbayes.inference.testing.hypotheses import WaldTest
from mqbayes.likelihood.cells.losses import Loss, Shape
from mqbayes.likelihood.vectors.tiles import TiledPanel, Tiles
from mqbayes.likelihood.vectors.tiling import tile
from mqbayes.panel.arrays import Panel
from mqbayes.panel.formulas.encoding import Encoder
from mqbayes.panel.formulas.expressions import Expression
from mqbayes.panel.formulas.terms import Term
from mqbayes.panel.formulas.transforms import Coded
from mqbayes.panel.outcomes.kinds import Censored, Count, Score
from mqbayes.panel.unit_design import UnitDesign
from mqbayes.parameters.priors import Priors
from mqbayes.storage import panels


class _Unused:
    """Stands in for an object whose contents are not needed."""

    def __new__(cls, *fields: Any) -> "_Unused":
        return super().__new__(cls)


_MOVED: dict[str, list[type]] = {
    "estimation.priors": [Priors],
    "estimation.solve": [Ending, Solution],
    "inference.hypotheses": [WaldTest],
    "inference.uncertainty": [Replicates, Sandwich],
    "likelihood.losses": [Loss, Shape],
    "likelihood.tiles": [TiledPanel, Tiles],
    "panel.encoding": [Encoder],
    "panel.expressions": [Coded, Expression],
    "panel.formulas": [Term],
    "panel.kinds": [Censored, Count, Score],
}
_GONE = {"inference.quantities": "Quantities", "likelihood.parameters": "Layout"}


def _forward(module: str, name: str, target: type) -> None:
    module = f"mqbayes.{module}"
    setattr(sys.modules.setdefault(module, ModuleType(module)), name, target)


for _module, _classes in _MOVED.items():
    for _class in _classes:
        _forward(_module, _class.__name__, _class)
_forward("panel.arrays", "Membership", UnitDesign)
for _module, _name in _GONE.items():
    _forward(_module, _name, _Unused)


def _panel_of(old: Any) -> tuple[Panel, TiledPanel]:
    """The panel, rebuilt once for all the objects that share it."""
    if "rebuilt" not in (state := vars(old)):
        panel = panels.rebuild(*panels.describe(old), old.data)
        state["rebuilt"] = panel, tile(panel)
    return state["rebuilt"]


def result_of(old: Any) -> Result:
    """The fit that a pickled record describes."""
    record = Record(*_panel_of(old.panel), old.cell, old.options, old.solution)
    return Result(Joint(record), old.replicates)
