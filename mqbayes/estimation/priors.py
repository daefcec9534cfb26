"""Priors, as the user states them and as a penalty on the parameter vector."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mqbayes.errors import InputError, positive, unknown
from mqbayes.estimation.penalty import Penalty
from mqbayes.likelihood.parameters import Layout
from mqbayes.panel.arrays import Panel


@dataclass(frozen=True)
class Priors:
    """Priors for `Model.fit`, `Model.to_pymc` and `Fit.sample`.

    The defaults are weakly informative and do not depend on the units of any column.

    Parameters
    ----------
    coef : float
        Standard deviation of the normal prior on coefficients and support points, in standard
        deviations of the outcome for each orthonormalised term. It is centred on the model that
        predicts the outcome's mean everywhere. ``inf`` is flat.
    scale : float
        Scale of the half-normal prior on each outcome's scale, in its standard deviations.
    concentration : float
        Of the Dirichlet priors on masses, initial states and transitions; 1 is flat.
    membership : float
        Standard deviation of the normal prior on the logits of orthonormalised membership terms.
    terms : mapping
        Normal priors ``(mean, sd)`` in the user's units, by ``"term"`` for every outcome that
        has it or by ``"outcome:term"``. They replace the default for those coefficients. For a
        random or Markov term, each support point gets the prior.

    Examples
    --------
    >>> priors = Priors(terms={"lwage:union": (0.05, 0.02)})
    """

    coef: float = 2.5
    scale: float = 1.0
    concentration: float = 2.0
    membership: float = 2.5
    terms: Mapping[Any, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("coef", "scale", "concentration", "membership"):
            object.__setattr__(self, name, positive(f"The prior's {name}", getattr(self, name)))
        if not 1 <= self.concentration < math.inf:
            raise InputError("The prior's concentration must be at least 1, or there is no mode.")
        terms = {}
        try:
            for key, (mean, sd) in self.terms.items():
                terms[key if isinstance(key, str) else ":".join(key)] = (float(mean), float(sd))
        except (TypeError, ValueError, AttributeError):
            raise InputError("The prior's terms must look like {'x': (mean, sd)}.") from None
        for name, (mean, sd) in terms.items():
            if not (math.isfinite(mean) and 0 < sd < math.inf):
                raise InputError(f"The prior of {name!r} needs a finite mean and a positive sd.")
        object.__setattr__(self, "terms", terms)

    @classmethod
    def flat(cls, terms: Mapping[Any, tuple[float, float]] | None = None) -> "Priors":
        """Flat priors, whose mode is the maximum-likelihood estimate, except for `terms`."""
        return cls(math.inf, math.inf, 1.0, math.inf, terms or {})


def checked_priors(priors: Any) -> Priors | None:
    """Accept `Priors`, None, or the words 'flat' and 'default'."""
    if priors is None or isinstance(priors, Priors):
        return priors
    if isinstance(priors, str) and priors in ("flat", "default"):
        return Priors() if priors == "default" else Priors.flat()
    raise InputError(f"priors must be mq.Priors(...), 'flat' or 'default', not {priors!r}.")


def _named(priors: Priors, panel: Panel, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Rows A and targets b such that A @ theta - b is standard normal under the named priors."""
    rows, targets = [], []
    known: set[str] = set()
    for h, outcome in enumerate(panel.outcomes):
        basis, positions = outcome.basis, layout.class_positions(h)
        for j, term in enumerate(outcome.design.names):
            keys = (f"{outcome.name}:{term}", term)
            known.update(keys)
            for mean, sd in [priors.terms[key] for key in keys if key in priors.terms][:1]:
                each_class = np.zeros((len(positions), layout.size))
                np.put_along_axis(each_class, positions, basis.scale * basis.transform[[j]], 1)
                for row in np.unique(each_class, axis=0):
                    rows.append(row / sd)
                    targets.append((mean - basis.origin[j]) / sd)
    for name in priors.terms.keys() - known:
        raise unknown("term in the priors", name, sorted(known))
    return np.reshape(rows, (-1, layout.size)), np.array(targets)


def penalty_of(priors: Priors | None, panel: Panel, layout: Layout) -> Penalty:
    """The log prior density in standardised coordinates, up to a constant."""
    if priors is None:
        return Penalty.none()
    centre, diagonal = np.zeros(layout.size), np.zeros(layout.size)
    ratios = np.array([o.basis.scale / o.basis.spread for o in panel.outcomes])
    for h, outcome in enumerate(panel.outcomes):
        centre[layout.class_positions(h)] = outcome.basis.null
        diagonal[layout.class_positions(h)] = (ratios[h] / priors.coef) ** 2
    precision = np.diag(diagonal)

    rows, targets = _named(priors, panel, layout)
    if len(rows):
        # The named coefficients get their prior as a marginal; given them, the rest keep theirs.
        reach = rows / np.where(diagonal > 0, diagonal, 1.0)
        gain = np.linalg.inv(reach @ rows.T)
        centre += reach.T @ gain @ (targets - rows @ centre)
        precision += rows.T @ rows - (rows.T @ gain @ rows if diagonal.any() else 0)
    if layout.n_membership > 1:
        # Deviations from the components' average are independent, so no label is special.
        centred = np.kron(np.eye(layout.k - 1) - 1 / layout.k, np.eye(layout.n_membership))
        masses = slice(layout.mass_at, layout.initial_at)
        precision[masses, masses] = centred / priors.membership**2
    blocks = np.array([(b.start, b.stop) for b in layout.simplexes()], dtype=int).reshape(-1, 2)
    counts = np.full(len(blocks), priors.concentration - 1)
    return Penalty(centre, precision, (ratios / priors.scale) ** 2, blocks, counts)
