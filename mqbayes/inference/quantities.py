"""Everything that is reported, as labelled functions of the parameter vector."""

from functools import cached_property

import numpy as np
import pandas as pd

from mqbayes.likelihood.parameters import Layout, Parts, softmax
from mqbayes.panel.arrays import Panel


def _pairs(pairs: list[tuple[object, ...]], *names: str) -> pd.MultiIndex:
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

    def terms(self, first: int, end: int) -> list[tuple[object, ...]]:
        """(outcome, term) for a range of design columns."""
        return [(o.name, name) for o in self.panel.outcomes for name in o.design.names[first:end]]

    @cached_property
    def labels(self) -> dict[str, pd.Index]:
        """The index of each block that this model has."""
        panel, layout = self.panel, self.layout
        split, end = layout.n_random, layout.n_random + layout.n_markov
        components, states = range(1, layout.k + 1), range(1, layout.states + 1)
        varying = self.terms(0, end)
        coef = [(o.name, o.design.names[j]) for o in panel.outcomes for j in o.design.display]
        pairs = [
            (*varying[a], *varying[b]) for a, b in np.transpose(np.triu_indices(len(varying), 1))
        ]
        support = [(k, *term) for k in components for term in self.terms(0, split)]
        labels = {
            "coef": _pairs(list(coef), "outcome", "term"),
            "scale": pd.Index(panel.outcome_names, name="outcome"),
            "masses": pd.Index(components, name="component"),
            "support": _pairs(support, "component", "outcome", "term"),
            "random_sd": _pairs(varying, "outcome", "term"),
            "random_corr": _pairs(pairs, "outcome", "term", "with_outcome", "with_term"),
        }
        if panel.spec.membership is not None:
            names = panel.membership.encoder.names
            logits = [(k, name) for k in components[1:] for name in names]
            labels["membership_coef"] = _pairs(list(logits), "component", "term")
        if layout.n_markov:
            levels = [(state, *term) for state in states for term in self.terms(split, end)]
            labels["state_support"] = _pairs(levels, "state", "outcome", "term")
            labels["initial"] = pd.Index(states, name="state")
            labels["transitions"] = _pairs([(a, b) for a in states for b in states], "from", "to")
        return labels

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

    def __call__(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        """Every block, in its natural shape; flattened, it matches its labels."""
        layout, outcomes, parts = self.layout, self.panel.outcomes, self.layout.parts(theta)
        split, end = layout.n_random, layout.n_random + layout.n_markov
        masses = self.masses(parts)
        shares = np.outer(masses, self.occupancy(parts)).ravel()
        tables = [o.basis.coefficients(parts.by_class(h)) for h, o in enumerate(outcomes)]
        # Working with differences keeps a coefficient that does not vary exactly constant.
        means = [table[0] + shares @ (table - table[0]) for table in tables]
        varying = np.stack([table[:, :end] for table in tables], axis=1)
        centred = (varying - np.array([mean[:end] for mean in means])).reshape(len(shares), -1)
        covariance = centred.T * shares @ centred
        sd = np.sqrt(np.diag(covariance))
        with np.errstate(invalid="ignore", divide="ignore"):
            correlation = np.clip(covariance / np.outer(sd, sd), -1, 1)
        return {
            "coef": np.concatenate(
                [m[o.design.display] for m, o in zip(means, outcomes, strict=True)]
            ),
            "scale": np.exp(parts.log_scale) * [o.basis.scale for o in outcomes],
            "masses": masses,
            "support": varying[:: layout.states, :, :split],
            "random_sd": sd,
            "random_corr": correlation[np.triu_indices(len(sd), 1)],
            "membership_coef": parts.masses[1:] @ self.panel.membership.transform.T,
            "state_support": varying[: layout.states, :, split:],
            "initial": softmax(parts.initial),
            "transitions": softmax(parts.transitions),
        }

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
        masses, initial, transitions = (
            np.log(blocks["masses"])[:, None],
            parts.initial,
            parts.transitions,
        )
        if layout.n_membership > 1:
            logits = np.linalg.solve(self.panel.membership.transform, blocks["membership_coef"].T)
            masses = np.vstack([np.zeros(layout.n_membership), logits.T])
        if layout.n_markov:
            initial, transitions = np.log(blocks["initial"]), np.log(blocks["transitions"])
        log_scale = np.log(blocks["scale"] / [o.basis.scale for o in outcomes])
        regression = (parts.support, parts.levels, tuple(fixed), log_scale)
        return Parts(*regression, masses, initial, transitions).vector()
