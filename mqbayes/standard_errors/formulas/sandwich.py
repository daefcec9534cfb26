"""The sandwich J^-1 K J^-T, as rows of influence whose cross-product it is."""

import numpy as np

from mqbayes.panel.sampling import Sampling

_SINGULAR = 1e-7  # observed information below this share of the complete data's is none at all


def centred(scores: np.ndarray, sampling: Sampling) -> np.ndarray:
    """The clusters' scores, less their shares of the total. That is zero unless priors pull."""
    shares = sampling.sum(np.ones(len(sampling.clusters))) / len(sampling.clusters)
    return scores - np.outer(shares, scores.sum(axis=0))


def meat_rows(scores: np.ndarray, sampling: Sampling) -> np.ndarray:
    """Rows whose cross-product is K, from the clusters' scores s_g.

    Without strata, K = sum_g s_g s_g'. With them (Binder 1983),

        K = sum_h n_h / (n_h - 1) sum_g (s_hg - mean_h)(s_hg - mean_h)'.
    """
    return sampling.weighted(sampling.left_out(scores))


def is_regular(information: np.ndarray, free: np.ndarray) -> bool:
    """Whether J can be inverted in the `free` directions. It need not be symmetric."""
    return bool(np.linalg.svd(free.T @ information @ free, compute_uv=False)[-1] > _SINGULAR)


def bread(jacobian: np.ndarray, free: np.ndarray) -> np.ndarray | None:
    """J^-1 = F (F'JF)^-1 F' in the span of the `free` directions F; None if it is singular."""
    if not is_regular(jacobian, free):
        return None
    return free @ np.linalg.solve(free.T @ jacobian @ free, free.T)


def bread_of_maximum(information: np.ndarray, free: np.ndarray) -> np.ndarray | None:
    """`bread` of a symmetric J, which must be positive definite."""
    shares, axes = np.linalg.eigh(free.T @ information @ free)
    axes = free @ axes
    return axes / shares @ axes.T if shares[0] > _SINGULAR else None
