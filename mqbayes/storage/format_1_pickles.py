"""The pickles that came with format 1, which hold the package's internal objects.

Of these, only the values that a saved file has are used, and the rest is built anew.
"""

from typing import Any

from mqbayes.estimators.estimate import JointEstimate
from mqbayes.exceptions import warn
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.likelihood.vectors.tiling import tile
from mqbayes.panel.arrays import Panel
from mqbayes.panel.memo import remembered
from mqbayes.standard_errors.result import Result
from mqbayes.storage import corrections, panels


@remembered
def _panel_of(old: Any) -> tuple[Panel, TiledPanel]:
    """The panel, rebuilt once for all the objects that share it."""
    entry = panels.describe(old)
    del entry["specification"]["rules"]  # It has today's only by its class's default.
    panel = panels.rebuild(entry, old.data)
    return panel, tile(panel)


def result_of(old: Any) -> Result:
    """The fit that a pickled record describes."""
    fit = JointEstimate(*_panel_of(old.panel), old.cell, old.options, old.solution)
    fit.corrections = corrections.lacking(fit)
    for message in fit.corrections:
        warn(message)
    return Result(fit, old.replicates)
