"""Opening the pickles that came with format 1, which hold the package's internal objects.

Pickle finds a class by its module and name, so those that have moved are left a forwarding address.
Of what then arrives, only the values that a saved file has are used. The rest is built anew.
"""

import sys
from types import ModuleType
from typing import Any

from mqbayes.inference.estimators.joint import Joint
from mqbayes.inference.record import Record
from mqbayes.inference.result import Result
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.likelihood.vectors.tiling import tile
from mqbayes.panel.arrays import Panel
from mqbayes.parameters.priors import Priors
from mqbayes.storage import panels


class _Unused:
    """Stands in for an object whose contents are not needed."""

    def __new__(cls, *fields: Any) -> "_Unused":
        return super().__new__(cls)


_MOVED: dict[str, dict[str, type]] = {
    "mqbayes.estimation.priors": {"Priors": Priors},
    "mqbayes.inference.quantities": {"Quantities": _Unused},
    "mqbayes.likelihood.parameters": {"Layout": _Unused},
}
for _name, _classes in _MOVED.items():
    vars(sys.modules.setdefault(_name, ModuleType(_name))).update(_classes)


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
