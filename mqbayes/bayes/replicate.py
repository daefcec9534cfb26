"""Drawing replicated data, in NumPy."""

import numpy as np

from mqbayes.likelihood.cells.losses import Loss
from mqbayes.panel.arrays import Panel
from mqbayes.parameters.parts import Parts
from mqbayes.parameters.probabilities import draw_categories, softmax


def draw_classes(
    masses: np.ndarray,
    initial: np.ndarray,
    transitions: np.ndarray,
    n_waves: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """A component for each unit and a path of states, as classes of shape (units, waves)."""
    states = [draw_categories(np.tile(initial, (len(masses), 1)), rng)]
    for _ in range(n_waves - 1):
        states.append(draw_categories(transitions[states[-1]], rng))
    return draw_categories(masses, rng)[:, None] * len(initial) + np.column_stack(states)


def draw_outcomes(
    panel: Panel, parts: Parts, loss: Loss, rng: np.random.Generator
) -> list[np.ndarray]:
    """Every observed cell anew, for fresh units with the same covariates."""
    masses = softmax(panel.membership.standardised @ parts.masses.T)
    n_waves = len(panel.waves) if panel.n_markov else 1
    classes = draw_classes(masses, softmax(parts.initial), softmax(parts.transitions), n_waves, rng)
    effects = parts.root @ rng.normal(size=(panel.n_normal, panel.n_units))
    effects *= np.repeat(parts.widening(panel).T, panel.n_normal // len(panel.outcomes), axis=0)
    outcomes = []
    for h, outcome in enumerate(panel.outcomes):
        cell_class = classes[outcome.unit, outcome.wave if panel.n_markov else 0]
        by_class = outcome.x @ outcome.basis.coefficients(parts.by_class(h)).T
        errors = loss.quantiles(rng.random(len(cell_class)))
        if (gaps := outcome.gaps()) is not None:
            errors = parts.process(h).draw(errors, gaps)
        errors *= np.exp(parts.log_scales(h, outcome))
        if n := panel.n_normal // len(panel.outcomes):
            w = outcome.x @ outcome.basis.transform[:, :n]
            errors += (w * effects[h * n : (h + 1) * n, outcome.unit].T).sum(axis=1)
        latent = by_class[np.arange(len(cell_class)), cell_class] + outcome.basis.scale * errors
        outcomes.append(outcome.coarsening.observe(latent))
    return outcomes
