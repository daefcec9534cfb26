"""Scratch arrays for one pass. Each thread has its own."""

from typing import Any, NamedTuple

import numpy as np

from mqbayes.likelihood.latent.quadrature import Quadrature, rule
from mqbayes.likelihood.vectors.simd import LANES, zeros
from mqbayes.likelihood.vectors.tiles import Tiles
from mqbayes.limits import check_memory
from mqbayes.parameters.layout import Layout


class Extras(NamedTuple):
    """Optional results of a pass. An array of length zero is not asked for.

    Scores and matrices are in the tiles' rotated coordinates.
    """

    loglik: np.ndarray  # (tiles, LANES), weighted
    scores: np.ndarray  # (tiles, parameters, LANES), weighted
    posterior: np.ndarray  # (tiles, blocks, classes, LANES), weighted
    normal: np.ndarray  # the IWLS matrices, as `normal_equations` lays them out
    node_weights: np.ndarray  # (tiles, components, nodes, LANES), given the component
    node_frames: np.ndarray  # (tiles, effects, components + effects, LANES): centres, then axes
    sites: np.ndarray  # (rows, outcomes, 2, LANES): improved ones


NO_EXTRAS = Extras(*(np.zeros((0,) * n + (LANES,)) for n in (1, 2, 3, 1, 3, 3, 3)))


class Classes(NamedTuple):
    """Discrete effects."""

    number: int


class ClassTable(NamedTuple):
    """Discrete effects, where each outcome has its own components."""

    labels: np.ndarray  # plain (cells, outcomes)


class Frame(NamedTuple):
    """The scratch matrices of `placement`. `d_x` is the log-likelihood's derivative in x."""

    Lambda: np.ndarray
    L: np.ndarray
    C: np.ndarray
    M: np.ndarray
    Q: np.ndarray  # C'C, so that |xi|^2 = t'Qt
    moments: np.ndarray  # the weighted posterior mean of t t'
    d_M: np.ndarray
    d_Lambda: np.ndarray
    first: np.ndarray  # two for intermediate products
    second: np.ndarray
    zeta: np.ndarray  # from here on, a column for each component
    eta: np.ndarray
    s: np.ndarray
    means: np.ndarray  # the weighted posterior sum of t
    d_zeta: np.ndarray
    d_eta: np.ndarray
    d_s: np.ndarray
    widening: np.ndarray  # (effects,): the factor on each row of L


class Nodes(NamedTuple):
    """Normal effects: the quadrature, and room for the algebra of `normal_effects`."""

    points: np.ndarray  # plain (nodes, effects)
    log_weights: np.ndarray  # plain (nodes,), over the standard normal density's kernel
    sites: np.ndarray  # (rows, outcomes, 2)
    weights: np.ndarray  # (components, nodes): log densities, then posterior probabilities
    effects: np.ndarray  # (effects, components * nodes)
    effect_scores: np.ndarray  # the same shape: the log-likelihood's derivatives in them
    location_scores: np.ndarray  # (rows, outcomes): and in the cells' locations
    frame: Frame


class Independent(NamedTuple):
    """Errors without serial correlation."""

    n_random: int


class Autoregressive(NamedTuple):
    """Room for the filter of `cells/serial.py`."""

    n_random: int
    values: np.ndarray  # (rows * outcomes * random terms,): the filtered random columns
    column_scores: np.ndarray  # the same shape: the log-likelihood's derivatives in them
    column_signals: np.ndarray  # the same shape: their signals f
    signals: np.ndarray  # (rows, outcomes), as all that follow: the residuals' f
    slopes: np.ndarray  # a
    squares: np.ndarray  # phi^2
    variances: np.ndarray  # F
    location_scores: np.ndarray  # the derivatives in the filtered locations


class Workspace(NamedTuple):
    """A class is a (component, state). A block is an occasion under a chain, else the unit."""

    shared: np.ndarray  # (rows, outcomes): the outcome less its fixed part; zero where absent
    scale_ratio: np.ndarray  # (rows, outcomes): the outcome's scale over the cell's
    scale_scores: np.ndarray  # (rows, outcomes): the loss's derivative in the cell's log scale
    kept: np.ndarray  # (rows, outcomes, classes, 2): the derivatives of intervals
    density: np.ndarray  # (blocks, classes): minus the summed loss
    posterior: np.ndarray  # (blocks, classes): weight times posterior probability
    evidence: np.ndarray  # (components,): a unit's log density, then its weighted posterior
    log_mass: np.ndarray  # (components,)
    mass: np.ndarray  # (components,)
    forward: np.ndarray  # (blocks, classes): filtered probabilities
    backward: np.ndarray  # (2, states)
    visits: np.ndarray  # (states + 1,): expected uses of each row of `chain`
    gradient: np.ndarray  # (parameters,), kept apart by lane
    column_sums: np.ndarray  # (coefficients,): zero between tiles
    total: np.ndarray  # (2,): the log-likelihood, and the rounding error of that sum
    point: np.ndarray  # plain (parameters,): where the pass is to be run
    slope: np.ndarray  # plain (parameters,): the gradient that it found
    theta: np.ndarray  # plain (parameters,): `point`, rotated as the tiles are
    chain: np.ndarray  # plain (states + 1, states): initial probabilities, then transitions
    scale: np.ndarray  # plain (outcomes,)
    cursor: np.ndarray  # three whole numbers, for `read_ahead`
    latent: Any  # `Classes`, `ClassTable` or `Nodes`
    serial: Any  # `Independent` or `Autoregressive`


def _latent(
    layout: Layout, depth: int, quadrature: Quadrature | None
) -> Classes | ClassTable | Nodes:
    if layout.apart:
        return ClassTable(np.array(list(np.ndindex(layout.table))))
    if quadrature is None:
        return Classes(layout.k * layout.states)
    d, k = layout.n_normal, layout.k
    points, weights = rule(d, quadrature.per_axis)
    log_weights, n = np.log(weights) + (points**2).sum(axis=1) / 2, len(weights)
    check_memory(3 * d * k * n * LANES, "The integration", "Use fewer components.")
    return Nodes(
        points=points,
        log_weights=log_weights,
        sites=quadrature.sites,
        weights=zeros(k, n),
        effects=zeros(d, k * n),
        effect_scores=zeros(d, k * n),
        location_scores=zeros(depth, layout.n_outcomes),
        frame=Frame._make([*zeros(10, d, d), *zeros(7, d, k), zeros(d)]),
    )


def _serial(layout: Layout, depth: int, always_filters: bool) -> Independent | Autoregressive:
    if not (layout.n_serial or always_filters):
        return Independent(layout.n_random)
    by_column = zeros(3, depth * layout.n_outcomes * layout.n_random)
    return Autoregressive._make([layout.n_random, *by_column, *zeros(5, depth, layout.n_outcomes)])


def workspace(
    tiles: Tiles, layout: Layout, quadrature: Quadrature | None, always_filters: bool
) -> Workspace:
    """Allocate for the deepest tile, which is the first."""
    depth, k, states = int(tiles.first_row[1]), layout.k, layout.states
    blocks = 1 + layout.n_outcomes if layout.apart else depth if states > 1 else 1
    n_kept = layout.counts.max() * states if quadrature is None and tiles.margins_at.any() else 0
    size = (3 + 2 * n_kept) * depth * layout.n_outcomes + 3 * blocks * k * states
    check_memory(size * LANES, "The longest unit", "Use fewer components or states.")
    return Workspace(
        shared=zeros(depth, layout.n_outcomes),
        scale_ratio=zeros(depth, layout.n_outcomes),
        scale_scores=zeros(depth, layout.n_outcomes),
        kept=zeros(depth, layout.n_outcomes, n_kept, 2),
        density=zeros(blocks, k * states),
        posterior=zeros(blocks, k * states),
        evidence=zeros(k),
        log_mass=zeros(k),
        mass=zeros(k),
        forward=zeros(blocks, k * states),
        backward=zeros(2, states),
        visits=zeros(states + 1),
        gradient=zeros(layout.size),
        column_sums=zeros(layout.at.scales),
        total=zeros(2),
        point=np.zeros(layout.size),
        slope=np.zeros(layout.size),
        theta=np.zeros(layout.size),
        chain=np.zeros((states + 1, states)),
        scale=np.zeros(layout.n_outcomes),
        cursor=np.zeros(3, dtype=np.int64),
        latent=_latent(layout, depth, quadrature),
        serial=_serial(layout, depth, always_filters),
    )
