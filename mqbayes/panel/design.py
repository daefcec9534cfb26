"""One outcome's design: encoded terms plus Mundlak terms, in the order the kernels expect."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mqbayes.exceptions import InputError, listing
from mqbayes.limits import check_memory, check_parameters
from mqbayes.panel.formulas.encoding import Encoder
from mqbayes.panel.formulas.terms import Term, union
from mqbayes.panel.mundlak import Mundlak
from mqbayes.panel.recoding import Recoding, combination, recode
from mqbayes.panel.specification import Specification


class Cells(NamedTuple):
    """The rows that an outcome uses, sorted by unit and wave."""

    table: pd.DataFrame
    unit: np.ndarray
    wave: np.ndarray
    n_units: int
    waves: pd.Index


@dataclass(frozen=True)
class Design:
    """The recipe for a design matrix with columns ordered random, Markov, fixed."""

    encoder: Encoder
    mundlak: Mundlak
    order: list[int]  # This is an order of the expanded columns.
    names: list[str]
    display: list[int]  # A reader expects the columns in this order, which is the formula's.
    n_random: int
    n_markov: int
    summaries: np.ndarray  # These are the fitted units' Mundlak summaries.
    recoding: Recoding | None = None  # It is None if the columns are the formula's, reordered.

    @property
    def expanded_names(self) -> list[str]:
        """Names in the order of `Mundlak.expand`: the encoded columns, then those it adds."""
        if self.recoding:
            return self.recoding.expanded_names
        return [self.names[j] for j in np.argsort(self.order)]

    @property
    def terms(self) -> list[str]:
        """The names of the coefficients that a fit reports."""
        if self.recoding:
            return [self.expanded_names[j] for j in self.recoding.reported]
        return [self.names[j] for j in self.display]

    @cached_property
    def reporting(self) -> np.ndarray:
        """The matrix that gives those coefficients from the columns'."""
        return self.recoding.reporting if self.recoding else np.eye(len(self.names))[self.display]

    def renamed(self, rename: Callable[[list[str]], list[str]]) -> "Design":
        """With other names for the same columns."""
        expanded = rename(self.expanded_names)
        recoding = self.recoding and self.recoding._replace(expanded_names=expanded)
        return replace(self, names=rename(self.names), recoding=recoding)

    def assemble(self, encoded: np.ndarray, summaries: np.ndarray) -> np.ndarray:
        """The matrix, from encoded rows and the Mundlak summaries of each row's unit."""
        expanded = self.mundlak.expand(encoded, summaries)
        if self.recoding:
            return expanded @ self.recoding.columns
        return expanded if self.order == sorted(self.order) else expanded[:, self.order]


def _columns(encoder: Encoder, terms: Iterable[Term]) -> list[int]:
    keys = {term.key for term in terms}
    return [j for j, owner in enumerate(encoder.owners) if owner.key in keys]


def _coded_alone(
    spec: Specification, encoder: Encoder, encoded: np.ndarray, table: pd.DataFrame
) -> tuple[np.ndarray, list[str], int]:
    """The random and Markov columns, coded as a formula of their own.

    Returns them as combinations of the encoded columns, their names, and how many are random.
    """
    terms = {term.key: term for term in encoder.terms}  # as the formula spells them
    varying = union(tuple(terms[term.key] for term in spec.random_terms + spec.markov_terms))
    alone = Encoder(varying, encoder.states)
    matrix, random = alone(table), _columns(alone, spec.random_terms)
    order = random + _columns(alone, spec.markov_terms)
    names, columns = [alone.names[j] for j in order], []
    for name, j in zip(names, order, strict=True):
        if name in encoder.names:
            columns.append(np.eye(len(encoder.names))[encoder.names.index(name)])
        else:
            columns.append(combination(encoded, matrix[:, [j]])[:, 0])
    return np.column_stack(columns), names, len(random)


def learn_design(
    spec: Specification,
    terms: tuple[Term, ...],
    states: dict[str, Any],
    cells: Cells,
    spare: Sequence[Term],
    varying: bool = True,
) -> tuple[Design, np.ndarray]:
    """Learn the recipe from the rows that an outcome uses, and apply it to them.

    Columns of the `spare` terms are left out where the others span them. Without `varying` no
    column is random or Markov, as in the design of a scale.
    """
    encoder = Encoder(terms, states)
    encoded = encoder(cells.table)
    random = _columns(encoder, spec.random_terms) if varying else []
    markov = _columns(encoder, spec.markov_terms) if varying else []
    endogenous = _columns(encoder, (t for n in spec.mundlak for t in spec.endogenous(terms, n)))
    slopes = [j for j in random + markov if encoder.owners[j].factors]
    mundlak = Mundlak(spec.mundlak_form, endogenous, slopes, cells.waves)
    if spec.mundlak_form == "intercept":  # The units' means predict no random slope.
        mundlak = Mundlak("mean", endogenous, [], cells.waves)
    unsplit = mundlak.check(encoded, encoder, cells.unit)
    names, beside = mundlak.names(encoder.names)
    advice = "Use fewer Mundlak covariates, or mundlak_form='mean'."
    check_parameters(len(names), "The formula with its Mundlak terms", advice)
    check_memory(4 * len(encoded) * len(names), "The design matrix", advice)
    if repeated := {name for name in names if names.count(name) > 1}:
        raise InputError(f"Two terms are both named {listing(repeated)}. Rename the column.")
    order = random + markov + [j for j in range(len(names)) if j not in random + markov]
    display = sorted(range(len(order)), key=lambda j: (beside[order[j]], order[j]))
    summaries = mundlak.summarise(encoded, cells.unit, cells.wave, cells.n_units)
    ordered = [names[j] for j in order]
    design = Design(encoder, mundlak, order, ordered, display, len(random), len(markov), summaries)
    # A unit's mean that the other terms span adds nothing, as in an event study.
    means = [*unsplit, *range(len(encoder.names), len(names))] if mundlak.form == "mean" else []
    if spec.rules.recodes_random_terms and (spare or slopes or means):
        design = _recoded(spec, design, encoded, cells, _columns(encoder, spare) + means)
    return design, design.assemble(encoded, summaries[cells.unit])


def _recoded(
    spec: Specification, design: Design, encoded: np.ndarray, cells: Cells, spare: list[int]
) -> Design:
    """With the random and Markov columns coded alone, and no `spare` column that adds nothing."""
    encoder, expanded_names = design.encoder, design.expanded_names
    varying, names, n_random = np.zeros((len(encoder.names), 0)), list[str](), 0
    if design.n_random + design.n_markov:
        varying, names, n_random = _coded_alone(spec, encoder, encoded, cells.table)
    as_coded = design.order[: design.n_random + design.n_markov]
    is_as_coded = names == [encoder.names[j] for j in as_coded]
    expanded = design.mundlak.expand(encoded, design.summaries[cells.unit])
    shown = [design.order[j] for j in design.display]
    found = recode(expanded, expanded_names, shown, spare, varying)
    if found is None or (is_as_coded and len(found[0].reported) == len(shown)):
        return design
    recoding, fixed = found
    split = dict(zip(encoder.names, expanded_names, strict=False))  # An x may now be within(x).
    names = [split.get(name, name) for name in names]
    n_markov = len(names) - n_random
    names += [expanded_names[j] for j in fixed]
    return replace(design, names=names, n_random=n_random, n_markov=n_markov, recoding=recoding)
