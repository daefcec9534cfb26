"""Starting points. All are in standardised coordinates, where least squares is the origin."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from mqbayes.likelihood.tiles import TiledPanel
from mqbayes.parameters.layout import Layout, vector
from mqbayes.parameters.parts import Parts

Start = tuple[str, np.ndarray]
_MOST_PROFILES = 2000


def default_count(layout: Layout, has_neighbours: bool) -> int:
    """The paper's 1 + 3(K - 1) starts, and more from the data; fewer where neighbours lend some."""
    extra = layout.k + layout.states - 2
    return 1 + 3 * extra + (12 if has_neighbours else 24) if extra else 1


def unit_profiles(data: TiledPanel) -> np.ndarray:
    """Rough random coefficients of a spread of units, (units, outcomes, random terms).

    They are ordered by value, so that no start depends on ids or on the order of rows.
    """
    tiles, columns = data.tiles, []
    for h in range(len(data.n_fixed)):
        w = data.random_design(h)
        sums = np.add.reduceat(w * data.outcome(h)[:, None], tiles.first_row[:-1])
        squares = np.add.reduceat(w * w, tiles.first_row[:-1])
        columns.append(data.by_unit(sums / (squares + 0.5)))
    profiles = np.stack(columns, axis=1)
    if not data.n_random:
        return profiles[:1]
    order = np.lexsort(profiles.reshape(len(profiles), -1).round(6).T[::-1])
    spread = np.linspace(0, len(order) - 1, min(len(order), _MOST_PROFILES))
    return profiles[order[spread.round().astype(int)]]


def _nodes(n: int) -> np.ndarray:
    """Gauss-Hermite nodes, drawn in where the outer ones would lie beyond any data."""
    nodes = special.roots_hermitenorm(n)[0]
    return nodes * min(1.0, 2.5 / max(nodes[-1], 1e-9))


def _gauss_hermite(layout: Layout, profiles: np.ndarray) -> Parts:
    parts = layout.parts(np.zeros(layout.size))
    if layout.n_random:
        parts.support[:, :, 0] = np.outer(_nodes(layout.k), profiles[:, :, 0].std(axis=0))
    if layout.n_normal:
        np.fill_diagonal(parts.root, np.maximum(profiles.std(axis=0).ravel(), 0.1) / layout.k**0.5)
        parts.support[:] *= 0.7
    if layout.n_markov:
        parts.levels[:, :, 0] = 0.7 * _nodes(layout.states)[:, None]
    return replace(parts, log_scale=parts.log_scale - 0.7, transitions=2 * np.eye(layout.states))


def _scattered(profiles: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    """Pick units as k-means++ does, each likelier the further it is from those picked."""
    flat = profiles.reshape(len(profiles), -1)
    distance, picked = np.ones(len(flat)), []
    for _ in range(k):
        picked.append(np.searchsorted(distance.cumsum(), rng.random() * distance.sum()) % len(flat))
        to_last = ((flat - flat[picked[-1]]) ** 2).sum(axis=1) + 1e-9
        distance = np.minimum(distance, to_last) if len(picked) > 1 else to_last
    return profiles[picked]


def own_starts(layout: Layout, profiles: np.ndarray, count: int, seed: int) -> Iterator[Start]:
    """The Gauss-Hermite start, the paper's 3(K - 1) perturbations of it, then units' profiles."""
    base = _gauss_hermite(layout, profiles)
    theta = vector(base)
    yield "gauss-hermite", theta
    for number in range(1, count):
        rng = np.random.default_rng([seed, number])
        noise = layout.parts(rng.normal(size=layout.size))
        shaken = replace(
            base,
            support=base.support + 0.5 * noise.support,
            levels=base.levels + 0.5 * noise.levels,
            fixed=tuple(0.2 / np.sqrt(max(len(b), 1)) * b for b in noise.fixed),
            transitions=base.transitions + 0.5 * noise.transitions,
        )
        if number <= 3 * (layout.k + layout.states - 2):
            yield "perturbed", vector(shaken)
        else:
            support = _scattered(profiles, layout.k, rng) + 0.05 * noise.support
            yield "units", vector(replace(shaken, support=support, levels=noise.levels))


def split(parts: Parts, which: int, of_states: bool, offset: np.ndarray | float) -> Parts:
    """Cut a component or state in two halves, `offset` to either side.

    With no offset the larger model has exactly the likelihood of the smaller.
    """
    n, halves = len(parts.levels if of_states else parts.support), [which, -1]
    if of_states:
        parts = parts.with_states([*range(n), which])
        parts.initial[halves] -= np.log(2)
        parts.transitions[:, halves] -= np.log(2)
    else:
        parts = parts.with_components([*range(n), which])
        parts.masses[halves, 0] -= np.log(2)
    points = parts.levels if of_states else parts.support
    points[which] -= offset
    points[-1] += offset
    return parts


def grown(
    parts: Parts, of_states: bool, profiles: np.ndarray, rng: np.random.Generator
) -> Iterator[Start]:
    """Starts from the solution with one fewer: split each in turn, or add one where none is."""
    points = parts.levels if of_states else parts.support
    for which in range(len(points)):
        offset = rng.normal(size=points.shape[1:])
        offset *= 0.4 * np.exp(parts.log_scale)[:, None] / np.linalg.norm(offset)
        yield "split", vector(split(parts, which, of_states, offset))
    if not of_states:
        gaps = ((profiles[:, None] - points) ** 2).sum(axis=(2, 3)).min(axis=1) ** 2 + 1e-12
        for profile in rng.choice(profiles, 4, p=gaps / gaps.sum()):
            larger = split(parts, int(parts.masses[:, 0].argmin()), False, 0.0)
            larger.support[-1] = profile
            yield "added", vector(larger)


def pruned(parts: Parts, of_states: bool) -> Iterator[Start]:
    """Starts from the solution with one more: drop each in turn."""
    points = parts.levels if of_states else parts.support
    for which in range(len(points)):
        rest = np.delete(np.arange(len(points)), which)
        yield "pruned", vector((parts.with_states if of_states else parts.with_components)(rest))
