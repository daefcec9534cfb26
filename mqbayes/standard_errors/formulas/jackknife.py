"""The one-step jackknife (CR3): without cluster g, the estimate moves by (J - J_g)^-1 s_g."""

from collections.abc import Callable

import numpy as np

from mqbayes.limits import check_memory
from mqbayes.maximisation.objective import STEP

_SINGULAR = 1e-5  # of the information that is left without a cluster, as a share of the whole


def information(scores: Callable[[np.ndarray], np.ndarray], theta: np.ndarray) -> np.ndarray:
    """Minus the Jacobians of some rows of scores, (rows, equations, parameters)."""
    base = scores(theta)
    check_memory(3 * base.size * len(theta), "The jackknife", "So many clusters do not need it.")
    out = np.empty((len(theta), *base.shape))
    for j, step in enumerate(STEP * np.eye(len(theta))):
        out[j] = (base - scores(theta + step)) / STEP
    return out.transpose(1, 2, 0)


def free_of_scale(
    by_cluster: np.ndarray, scores: np.ndarray, coefficients: slice, scale: int
) -> None:
    """Give J_g the form that it has when the coefficients' equations are multiplied by sigma^2.

    Their root is the same, but least squares no longer involves sigma, and its step is exact.
    """
    by_cluster[:, coefficients, scale] -= 2 * scores[:, coefficients]


def changes(
    total: np.ndarray, lost: np.ndarray, scores: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """Each cluster's step (J - J_g)^-1 s_g = (I - J^-1 J_g)^-1 J^-1 s_g, in the `free` directions.

    A direction that only one cluster determines gets no step from it; `determined` reports those.
    """
    inverse = np.linalg.solve(free.T @ total @ free, free.T)
    left = np.eye(len(inverse)) - inverse @ lost @ free
    uncorrected = (scores @ inverse.T)[..., None]
    steps = np.empty_like(uncorrected)
    # Only a cluster with much leverage can leave a singular rest.
    heavy = np.linalg.norm(left - np.eye(len(inverse)), axis=(1, 2)) > 0.9
    steps[~heavy] = np.linalg.solve(left[~heavy], uncorrected[~heavy])
    steps[heavy] = np.linalg.pinv(left[heavy], _SINGULAR) @ uncorrected[heavy]
    return steps[..., 0] @ free.T
