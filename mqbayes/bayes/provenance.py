"""Which model some draws come from.

Those of `Fit.sample` say so in their attributes. The graph of `Model.to_pymc` holds the same facts
as data, which PyMC copies into the group `constant_data` of whatever is sampled from it.
"""

import zlib
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from mqbayes.bayes import compat, names
from mqbayes.bayes.padding import Padded
from mqbayes.exceptions import InputError
from mqbayes.likelihood.cells.losses import Loss
from mqbayes.panel.arrays import Outcome
from mqbayes.parameters.priors import Priors

_SETTINGS = "mqbayes_settings"  # These are q, c and the checksum of the priors.
_POSITIONS = "mqbayes_rows"  # This is each cell's row of the data.
_INTERVALS = "mqbayes_intervals"  # This is each outcome's number of cells that are intervals.


class WorkingLoss(NamedTuple):
    """What defines a working likelihood. The quantile loss has c = 0."""

    q: float
    c: float

    @classmethod
    def of(cls, loss: Loss) -> "WorkingLoss":
        return cls(loss.q, loss.c if loss.smooth else 0.0)

    def __str__(self) -> str:
        return f"q = {self.q:g} with {f'c = {self.c:g}' if self.c else 'the quantile loss'}"


def checksum(priors: Priors) -> int:
    """A number that differs between priors."""
    return zlib.crc32(repr(priors).encode())


def n_intervals(outcome: Outcome) -> int:
    """The cells that have a probability, and not a density."""
    return int(outcome.margins().any(axis=1).sum()) if outcome.kind else 0


def record(padded: Padded, loss: Loss, priors: Priors) -> None:
    """Add the facts to the current model."""
    pm.Data(_SETTINGS, np.array([*WorkingLoss.of(loss), checksum(priors)]))
    pm.Data(_POSITIONS, padded.positions(), dims=("unit", "cell"))
    pm.Data(_INTERVALS, np.array(list(map(n_intervals, padded.outcomes))), dims="outcome")


def _constants(idata: Any) -> xr.Dataset:
    return compat.groups_of(idata).get("constant_data", xr.Dataset())


def is_of_graph(idata: Any) -> bool:
    return _SETTINGS in _constants(idata)


def has_offset(idata: Any) -> bool:
    """Whether the draws are of a graph whose offset was replaced, or given other values."""
    if not is_of_graph(idata):
        return "has_offset" in compat.groups_of(idata).get("posterior", xr.Dataset()).attrs
    offset = _constants(idata).get("offset")
    return offset is None or bool(offset.any())


def level_of(idata: Any) -> WorkingLoss | None:
    """None for draws of some other model."""
    if is_of_graph(idata):
        return WorkingLoss(*map(float, _constants(idata)[_SETTINGS].to_numpy()[:2]))
    attrs = compat.groups_of(idata).get("posterior", xr.Dataset()).attrs
    if "q" not in attrs or "loss" not in attrs:
        return None
    return WorkingLoss(attrs["q"], attrs.get("c", np.nan) if attrs["loss"] == "huber" else 0.0)


def checksum_of(idata: Any) -> int | None:
    """That of the priors, if the draws record it."""
    if is_of_graph(idata):
        return int(_constants(idata)[_SETTINGS][2])
    return compat.groups_of(idata)["posterior"].attrs.get("priors")


def by_outcome(idata: Any, group: str) -> xr.Dataset:
    """A group of observed or replicated values, laid out as `Fit.sample` has them."""
    values = compat.groups_of(idata)[group]
    if not is_of_graph(idata):
        return values
    constants, found = _constants(idata), xr.Dataset()
    positions, outcomes = constants[_POSITIONS].to_numpy(), constants["outcome"].to_numpy()
    for h, name in enumerate(names.of_outcomes(outcomes.tolist())):
        units, occasions = np.nonzero(positions[:, h :: len(outcomes)] >= 0)
        cells, axis = occasions * len(outcomes) + h, f"{name}_row"
        own = values["y"].isel(unit=xr.Variable(axis, units), cell=xr.Variable(axis, cells))
        own = own.drop_vars("cell").rename(unit=f"{name}_unit")
        own.attrs["intervals"] = int(constants[_INTERVALS][h])
        found[name] = own.assign_coords({axis: positions[units, cells]})
    return found


def check_no_offset(idata: Any) -> None:
    """A prediction knows only the fit's own terms."""
    if has_offset(idata):
        raise InputError(
            "These draws have an offset, which predictions from the fit would leave out. Use their "
            "variable mu, or predict within the graph."
        )
