"""Everything that is reported, as labelled functions of the parameter vector."""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np
import pandas as pd

from mqbayes.likelihood.parameters import Layout, Parts, softmax
from mqbayes.panel.arrays import Panel


def _pairs(pairs: Sequence[tuple[object, ...]], *names: str) -> pd.MultiIndex:
    """An index whose levels keep the order of appearance, so that it counts as sorted."""
    columns = [
        pd.factorize(pd.Index([p[j] for p in pairs], dtype=object)) for j in range(len(names))
    ]
    levels = [values.infer_objects() for _, values in columns]
    return pd.MultiIndex(levels, [codes for codes, _ in columns], names=names)


class Quantities:
    """Named blocks of estimates in the user's units."""

    def __init__(self, panel: Panel, layout: Layout) -> None:
        self.panel, self.layout = panel, layout
        self._z = panel.membership.standardised

    def _terms(self, first: int, end: int) -> list[tuple[str, str]]:
        """(outcome, term) for a range of design columns."""
        return [(o.name, name) for o in self.panel.outcomes for name in o.design.names[first:end]]

    @property
    def blocks(self) -> list[str]:
        """The names of the blocks that this model has."""
        names = ["coef", "scale", "masses", "support", "random_sd", "random_corr"]
        names += ["membership_coef"] * (self.panel.spec.membership is not None)
        return names + ["state_support", "initial", "transitions"] * bool(self.layout.n_markov)

    def labels(self, block: str) -> pd.Index:
        """The index of a block."""
        panel, layout = self.panel, self.layout
        split, end = layout.n_random, layout.n_random + layout.n_markov
        components, states = range(1, layout.k + 1), range(1, layout.states + 1)
        match block:
            case "coef":
                terms = [
                    (o.name, o.design.names[j]) for o in panel.outcomes for j in o.design.display
                ]
                return _pairs(terms, "outcome", "term")
            case "scale":
                return pd.Index(panel.outcome_names, name="outcome")
            case "masses":
                return pd.Index(components, name="component")
            case "support":
                points = [(k, *term) for k in components for term in self._terms(0, split)]
                return _pairs(points, "component", "outcome", "term")
            case "random_sd":
                return _pairs(self._terms(0, end), "outcome", "term")
            case "random_corr":
                pairs = [(*a, *b) for a, b in combinations(self._terms(0, end), 2)]
                return _pairs(pairs, "outcome", "term", "with_outcome", "with_term")
            case "membership_coef":
                logits = list(product(components[1:], panel.membership.encoder.names))
                return _pairs(logits, "component", "term")
            case "state_support":
                points = [(state, *term) for state in states for term in self._terms(split, end)]
                return _pairs(points, "state", "outcome", "term")
            case "initial":
                return pd.Index(states, name="state")
        return _pairs(list(product(states, states)), "from", "to")

    def occupancy(self, parts: Parts) -> np.ndarray:
        """The share of time spent in each state, over the panel's waves."""
        if self.layout.states == 1:
            return np.ones(1)
        shares, transitions = [softmax(parts.initial)], softmax(parts.transitions)
        for _ in self.panel.waves[1:]:
            shares.append(shares[-1] @ transitions)
        return np.mean(shares, axis=0)

    def masses(self, parts: Parts) -> np.ndarray:
        """The components' masses, averaged over units where they depend on covariates."""
        if self.layout.n_membership == 1:
            return softmax(parts.masses[:, 0])
        return self.panel.weights @ softmax(self._z @ parts.masses.T) / self.panel.n_units

    def __call__(self, theta: np.ndarray, block: str) -> np.ndarray:
        """A block in its natural shape; flattened, it matches its labels."""
        parts = self.layout.parts(theta)
        match block:
            case "scale":
                return np.exp(parts.log_scale) * [o.basis.scale for o in self.panel.outcomes]
            case "masses":
                return self.masses(parts)
            case "membership_coef":
                return parts.masses[1:] @ self.panel.membership.transform.T
            case "initial" | "transitions":
                return softmax(getattr(parts, block))
        return self._of_coefficients(parts, block)

    def _of_coefficients(self, parts: Parts, block: str) -> np.ndarray:
        layout, outcomes = self.layout, self.panel.outcomes
        split, end = layout.n_random, layout.n_random + layout.n_markov
        tables = [o.basis.coefficients(parts.by_class(h)) for h, o in enumerate(outcomes)]
        shares = np.outer(self.masses(parts), self.occupancy(parts)).ravel()
        # Working with differences keeps a coefficient that does not vary exactly constant.
        means = [table[0] + shares @ (table - table[0]) for table in tables]
        if block == "coef":
            return np.concatenate(
                [m[o.design.display] for m, o in zip(means, outcomes, strict=True)]
            )
        varying = np.stack([table[:, :end] for table in tables], axis=1)
        if block == "support":
            return varying[:: layout.states, :, :split]
        if block == "state_support":
            return varying[: layout.states, :, split:]
        centred = (varying - np.array([mean[:end] for mean in means])).reshape(len(shares), -1)
        covariance = centred.T * shares @ centred
        sd = np.sqrt(np.diag(covariance))
        if block == "random_sd":
            return sd
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.clip(covariance / np.outer(sd, sd), -1, 1)[np.triu_indices(len(sd), 1)]

    def vector(self, blocks: dict[str, np.ndarray]) -> np.ndarray:
        """The parameter vector behind some blocks: the inverse of calling this object."""
        layout, outcomes = self.layout, self.panel.outcomes
        split, end = layout.n_random, layout.n_random + layout.n_markov
        parts, fixed, at = layout.parts(np.zeros(layout.size)), [], 0
        for h, outcome in enumerate(outcomes):
            table = np.empty((layout.k, layout.states, len(outcome.design.names)))
            table[..., outcome.design.display] = blocks["coef"][at : (at := at + table.shape[2])]
            if layout.k > 1:
                table[..., :split] = blocks["support"][:, None, h]
            if layout.states > 1:
                table[..., split:end] = blocks["state_support"][:, h]
            own = outcome.basis.standardised(table.reshape(-1, table.shape[2]))
            parts.support[:, h] = own[:: layout.states, :split]
            parts.levels[:, h] = own[: layout.states, split:end]
            fixed.append(own[0, end:])
        masses, initial, transitions = parts.masses, parts.initial, parts.transitions
        if layout.k > 1 and layout.n_membership > 1:
            logits = np.linalg.solve(self.panel.membership.transform, blocks["membership_coef"].T)
            masses[1:] = logits.T
        elif layout.k > 1:
            masses[:, 0] = np.log(blocks["masses"])
        if layout.states > 1:
            initial, transitions = np.log(blocks["initial"]), np.log(blocks["transitions"])
        log_scale = np.log(blocks["scale"] / [o.basis.scale for o in outcomes])
        regression = (parts.support, parts.levels, tuple(fixed), log_scale)
        return Parts(*regression, masses, initial, transitions).vector()
