"""Where each block lies in the parameter vector."""

import math
from collections import namedtuple
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from mqbayes.parameters.chain import Chain
from mqbayes.parameters.coefficients import Coefficients
from mqbayes.parameters.covariance import Covariance
from mqbayes.parameters.dimensions import Dimensions
from mqbayes.parameters.masses import Masses
from mqbayes.parameters.parts import Parts
from mqbayes.parameters.random_spread import RandomSpread
from mqbayes.parameters.scales import Scales
from mqbayes.parameters.serial import Serial
from mqbayes.parameters.spread import Spread

# Saved files hold the vector, so a new block goes at the end.
BLOCKS = (
    Coefficients(),
    Scales(),
    Masses(),
    Chain(),
    Spread(),
    Covariance(),
    RandomSpread(),
    Serial(),
)
Starts = namedtuple("Starts", [*(block.name for block in BLOCKS), "end"])  # type: ignore[misc]


class Layout(Dimensions):
    """Dimensions with their blocks, which can take a vector apart."""

    __slots__ = ()

    @classmethod
    def of(
        cls,
        k: int | tuple[int, ...],
        states: int,
        n_random: int,
        n_markov: int,
        n_membership: int,
        n_fixed: Sequence[int],
        n_spread: Sequence[int],
        n_normal: int,
        n_random_spread: int = 0,
        n_serial: np.ndarray | int = 0,
    ) -> "Layout":
        """Lay out a model of the given dimensions."""
        apart = isinstance(k, tuple)
        counts = np.broadcast_to(k, len(n_fixed)).astype(np.int64)
        outcome_at = np.append(0, np.cumsum(counts * n_random + states * n_markov + n_fixed))
        widths = states, n_random, n_markov, n_membership
        places = outcome_at, np.cumsum([0, *n_spread])
        n_components = math.prod(k) if isinstance(k, tuple) else k
        layout = cls(n_components, *widths, *places, n_normal, counts, apart, n_random_spread)
        serial_at = np.cumsum([0, *np.broadcast_to(n_serial, len(n_fixed))])
        layout = layout._replace(serial_at=serial_at)
        starts = np.cumsum([0, *(block.size(layout) for block in BLOCKS)])
        return layout._replace(at=Starts(*starts.tolist()))

    def parts(self, theta: np.ndarray) -> Parts:
        """Take a vector apart. Entries beyond the last block are ignored."""
        found: dict[str, Any] = {}
        for block, start, end in zip(BLOCKS, self.at, self.at[1:], strict=False):
            found |= block.unpack(self, theta[start:end])
        return Parts(**found)

    def positions(self) -> Parts:
        """Each entry's position in the vector, or -1 for one that is fixed at zero."""

        def position(counted: Any) -> Any:
            is_tuple = isinstance(counted, tuple)
            return tuple(map(position, counted)) if is_tuple else counted.astype(int) - 1

        parts = self.parts(np.arange(1.0, self.size + 1))
        names = [field.name for field in fields(Parts) if field.name != "counts"]
        return replace(parts, **{name: position(getattr(parts, name)) for name in names})


def vector(parts: Parts) -> np.ndarray:
    """Put a vector together again."""
    return np.concatenate([block.pack(parts) for block in BLOCKS])
