"""One outcome's design: encoded terms plus Mundlak terms, in the order the kernels expect."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.errors import InputError, listing
from mqbayes.limits import check_memory, check_parameters
from mqbayes.panel.formulas.encoding import Encoder
from mqbayes.panel.formulas.terms import Term
from mqbayes.panel.mundlak import Mundlak
from mqbayes.panel.specification import Specification


@dataclass(frozen=True)
class Design:
    """The recipe for a design matrix with columns ordered random, Markov, fixed."""

    encoder: Encoder
    mundlak: Mundlak
    order: list[int]  # of the expanded columns
    names: list[str]
    display: list[int]  # the order in which a reader expects the columns: the formula's
    n_random: int
    n_markov: int
    summaries: np.ndarray  # the fitted units' Mundlak summaries

    @property
    def expanded_names(self) -> list[str]:
        """`names` in the order of `Mundlak.expand`: the encoded columns, then those it adds."""
        return [self.names[j] for j in np.argsort(self.order)]

    def assemble(self, encoded: np.ndarray, summaries: np.ndarray) -> np.ndarray:
        """The matrix, from encoded rows and the Mundlak summaries of each row's unit."""
        expanded = self.mundlak.expand(encoded, summaries)
        return expanded if self.order == sorted(self.order) else expanded[:, self.order]


def learn_design(
    spec: Specification,
    terms: tuple[Term, ...],
    states: dict[str, Any],
    rows: pd.DataFrame,
    unit: np.ndarray,
    wave: np.ndarray,
    n_units: int,
    waves: pd.Index,
    varying: bool = True,
) -> tuple[Design, np.ndarray]:
    """Learn the recipe from the rows that an outcome uses, and apply it to them.

    Without `varying` no column is random or Markov, as in the design of a scale.
    """
    encoder = Encoder(terms, states)
    encoded = encoder(rows)

    def columns(chosen: Any) -> list[int]:
        keys = {term.key for term in chosen}
        return [j for j, owner in enumerate(encoder.owners) if owner.key in keys]

    random = columns(spec.random_terms) if varying else []
    markov = columns(spec.markov_terms) if varying else []
    endogenous = columns(t for name in spec.mundlak for t in spec.endogenous(terms, name))
    slopes = [j for j in random + markov if encoder.owners[j].factors]
    mundlak = Mundlak(spec.mundlak_form, endogenous, slopes, waves)
    mundlak.check(encoded, encoder.names, unit)

    names, beside = mundlak.names(encoder.names)
    advice = "Use fewer Mundlak covariates, or mundlak_form='mean'."
    check_parameters(len(names), "The formula with its Mundlak terms", advice)
    check_memory(4 * len(rows) * len(names), "The design matrix", advice)
    if repeated := {name for name in names if names.count(name) > 1}:
        raise InputError(f"Two terms are both named {listing(repeated)}. Rename the column.")
    order = random + markov + [j for j in range(len(names)) if j not in random + markov]
    display = sorted(range(len(order)), key=lambda j: (beside[order[j]], order[j]))
    summaries = mundlak.summarise(encoded, unit, wave, n_units)
    ordered = [names[j] for j in order]
    design = Design(encoder, mundlak, order, ordered, display, len(random), len(markov), summaries)
    return design, design.assemble(encoded, summaries[unit])
