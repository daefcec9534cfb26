"""Where each block lies in the parameter vector."""

import math
from collections import namedtuple
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from mqbayes.parameters.chain import Chain
from mqbayes.parameters.coefficients import Coefficients
from mqbayes.parameters.covariance import Covariance
from mqbayes.parameters.masses import Masses
from mqbayes.parameters.parts import Parts
from mqbayes.parameters.scales import Scales
from mqbayes.parameters.spread import Spread

# Saved files hold the vector, so a new block goes at the end.
BLOCKS = (Coefficients(), Scales(), Masses(), Chain(), Spread(), Covariance())
Starts = namedtuple("Starts", [*(block.name for block in BLOCKS), "end"])  # type: ignore[misc]


class Layout(NamedTuple):
    """A model's dimensions, and the start of each block, as in `at.scales`. Kernels read it too."""

    k: int  # where outcomes have their own components, the cells of their table
    states: int
    n_random: int
    n_markov: int
    n_membership: int
    outcome_at: np.ndarray  # (outcomes + 1,): where each outcome's coefficients start
    spread_at: np.ndarray  # (outcomes + 1,): and its slopes, within the block of the spread
    n_normal: int
    counts: np.ndarray  # (outcomes,): each one's support points
    apart: bool  # whether each has its own
    at: Any = None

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
    ) -> "Layout":
        """Lay out a model of the given dimensions."""
        apart, counts = isinstance(k, tuple), np.broadcast_to(k, len(n_fixed)).astype(np.int64)
        outcome_at = np.append(0, np.cumsum(counts * n_random + states * n_markov + n_fixed))
        widths = states, n_random, n_markov, n_membership
        places = outcome_at, np.cumsum([0, *n_spread])
        layout = cls(
            math.prod(k) if isinstance(k, tuple) else k, *widths, *places, n_normal, counts, apart
        )
        starts = np.cumsum([0, *(block.size(layout) for block in BLOCKS)])
        return layout._replace(at=Starts(*starts.tolist()))

    @property
    def size(self) -> int:
        return self.at.end

    @property
    def n_outcomes(self) -> int:
        return len(self.outcome_at) - 1

    @property
    def table(self) -> tuple[int, ...]:
        """The shape of the table of masses; empty if the outcomes share their components."""
        return tuple(self.counts.tolist()) if self.apart else ()

    def span(self, name: str) -> slice:
        """The block of that name."""
        j = self.at._fields.index(name)
        return slice(self.at[j], self.at[j + 1])

    def simplexes(self) -> list[slice]:
        """The logits of each vector of probabilities that does not depend on covariates."""
        width, chain = self.states - 1, self.span("chain")
        blocks = [slice(at, at + width) for at in range(chain.start, chain.stop, width or 1)]
        if self.n_membership == 1 and self.k > 1:
            blocks.insert(0, self.span("masses"))
        return blocks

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

    def class_positions(self, h: int) -> np.ndarray:
        """Positions in the vector of the entries of `Parts.by_class(h)`."""
        return self.positions().by_class(h)


def vector(parts: Parts) -> np.ndarray:
    """Put a vector together again."""
    return np.concatenate([block.pack(parts) for block in BLOCKS])
