"""Starting points. All are in standardised coordinates, where least squares is the origin."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.parameters.layout import Layout, vector
from mqbayes.parameters.parts import Parts

Start = tuple[str, np.ndarray]
_MOST_PROFILES = 2000


def _extra_labels(layout: Layout) -> int:
    return sum(n - 1 for n in (*(layout.table or [layout.k]), layout.states))


def default_count(layout: Layout, has_neighbours: bool) -> int:
    """The paper's 1 + 3(K - 1) starts, and more from the data; fewer where neighbours lend some."""
    extra = _extra_labels(layout)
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
    for axis, n in enumerate(parts.shape[:-1] if layout.n_random else ()):
        points, levels = parts.points(axis), profiles[:, parts.outcomes_of(axis), 0]
        points[:, :, 0] = np.outer(_nodes(n), levels.std(axis=0))
        parts.set_points(axis, points)
    if layout.n_normal:
        np.fill_diagonal(parts.root, np.maximum(profiles.std(axis=0).ravel(), 0.1) / layout.k**0.5)
        parts.support[:] *= 0.7
    if layout.n_markov:
        parts.levels[:, :, 0] = 0.7 * _nodes(layout.states)[:, None]
    for logits in parts.serial:  # A nugget shows only beside a signal that persists.
        logits[:] = (0.5, -1.0) if len(logits) == 2 else -1.0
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
        if number <= 3 * _extra_labels(layout):
            yield "perturbed", vector(shaken)
        else:
            for axis, n in enumerate(shaken.shape[:-1]):
                shaken.set_points(axis, _scattered(profiles[:, shaken.outcomes_of(axis)], n, rng))
            support = shaken.support + 0.05 * noise.support
            yield "units", vector(replace(shaken, support=support, levels=noise.levels))


def split(parts: Parts, axis: int, which: int, offset: np.ndarray | float) -> Parts:
    """Cut a component or state in two halves, `offset` to either side.

    With no offset the larger model has exactly the likelihood of the smaller.
    """
    parts = parts.reordered(axis, [*range(parts.shape[axis]), which])
    halves = [which, -1]
    if parts.is_states(axis):
        parts.initial[halves] -= np.log(2)
        parts.transitions[:, halves] -= np.log(2)
    else:
        parts.masses[parts.members(axis)[halves], 0] -= np.log(2)
    points = parts.points(axis)
    points[which] -= offset
    points[-1] += offset
    parts.set_points(axis, points)
    return parts


def grown(
    parts: Parts, axis: int, profiles: np.ndarray, rng: np.random.Generator
) -> Iterator[Start]:
    """Starts from the solution with one fewer: split each in turn, or add one where none is."""
    points, outcomes = parts.points(axis), parts.outcomes_of(axis)
    for which in range(len(points)):
        offset = rng.normal(size=points.shape[1:])
        offset *= 0.4 * np.exp(parts.log_scale)[outcomes, None] / np.linalg.norm(offset)
        yield "split", vector(split(parts, axis, which, offset))
    if not parts.is_states(axis):
        profiles = profiles[:, outcomes]
        gaps = ((profiles[:, None] - points) ** 2).sum(axis=(2, 3)).min(axis=1) ** 2 + 1e-12
        lightest = int(parts.masses[parts.members(axis), 0].max(axis=1).argmin())
        for profile in rng.choice(profiles, 4, p=gaps / gaps.sum()):
            larger = split(parts, axis, lightest, 0.0)
            larger.set_points(axis, np.concatenate([points, profile[None]]))
            yield "added", vector(larger)


def pruned(parts: Parts, axis: int) -> Iterator[Start]:
    """Starts from the solution with one more: drop each in turn."""
    for which in range(n := parts.shape[axis]):
        yield "pruned", vector(parts.reordered(axis, np.delete(np.arange(n), which)))
