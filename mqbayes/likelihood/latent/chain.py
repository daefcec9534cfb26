"""The time-varying part of the latent structure: forward and backward along a Markov chain.

Each component runs the same chain. Probabilities are rescaled at every occasion, so long units
do not underflow. A skipped wave has density one in every state: the chain just advances.
"""

import math

import numpy as np

from mqbayes.likelihood.read_ahead import fetch
from mqbayes.likelihood.vectors.compiled import inline
from mqbayes.likelihood.vectors.functions import exp, log
from mqbayes.likelihood.vectors.simd import add, get, maximum, put, splat
from mqbayes.likelihood.workspace import Workspace
from mqbayes.parameters.layout import Layout


@inline
def probabilities(layout: Layout, theta: np.ndarray, work: Workspace) -> None:
    """Fill `work.chain` from the logits."""
    chain, states = work.chain, layout.states
    for a in range(states + 1):
        at = layout.at.chain + a * (states - 1) - 1
        top = total = 0.0
        for b in range(1, states):
            top = max(top, theta[at + b])
        for b in range(states):
            chain[a, b] = math.exp(max((theta[at + b] if b else 0.0) - top, -300.0))
            total += chain[a, b]
        for b in range(states):
            chain[a, b] /= total


@inline
def forward(depth: int, layout: Layout, work: Workspace) -> None:
    """Fill `work.evidence` with each component's log density, the paths summed out.

    Leaves in `work.density` the densities divided by their one-step predictive density.
    """
    states, chain = layout.states, work.chain
    for k in range(layout.k):
        at, evidence = k * states, splat(0.0)
        for t in range(depth):
            top = get(work.density, (t, at))
            for b in range(1, states):
                top = maximum(get(work.density, (t, at + b)), top)
            total = splat(0.0)
            for b in range(states):
                fetch(work, 3)
                predicted = splat(0.0 if t else chain[0, b])
                for a in range(states if t else 0):
                    predicted += get(work.forward, (t - 1, at + a)) * chain[a + 1, b]
                density = exp(get(work.density, (t, at + b)) - top)
                put(work.density, (t, at + b), density)
                put(work.forward, (t, at + b), predicted * density)
                total += predicted * density
            inverse = 1.0 / total
            for j in range(at, at + states):
                put(work.density, (t, j), get(work.density, (t, j)) * inverse)
                put(work.forward, (t, j), get(work.forward, (t, j)) * inverse)
            evidence += top + log(total)
        put(work.evidence, k, evidence)


@inline
def backward(depth: int, layout: Layout, work: Workspace) -> None:
    """Fill `work.posterior` with smoothed probabilities, and add the scores of the logits."""
    states, chain, message = layout.states, work.chain, work.backward
    for k in range(layout.k):
        at = k * states
        for b in range(states):
            put(message, (0, b), get(work.evidence, k))
        for t in range(depth - 1, -1, -1):
            for b in range(states):
                later = get(message, (0, b))
                put(work.posterior, (t, at + b), get(work.forward, (t, at + b)) * later)
                put(message, (1, b), get(work.density, (t, at + b)) * later)
            # The first occasion is entered from a single source, by the initial probabilities.
            for a in range(states if t else 1):
                fetch(work, 1)
                row = a + 1 if t else 0
                source = get(work.forward, (t - 1, at + a)) if t else splat(1.0)
                total = splat(0.0)
                for b in range(states):
                    total += get(message, (1, b)) * chain[row, b]
                put(message, (0, a), total)
                add(work.visits, row, source * total)
                for b in range(1, states):
                    score = source * (get(message, (1, b)) - total) * chain[row, b]
                    add(work.gradient, layout.at.chain + row * (states - 1) + b - 1, score)
