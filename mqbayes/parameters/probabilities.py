"""Probabilities and their logits."""

import numpy as np


def softmax(logits: np.ndarray) -> np.ndarray:
    """Probabilities along the last axis."""
    logits = np.ascontiguousarray(logits.T)  # NumPy is slow to reduce a short last axis.
    odds = np.exp(np.maximum(logits - logits.max(axis=0), -700))  # They are never quite zero.
    return np.ascontiguousarray((odds / odds.sum(axis=0)).T)


def simplex(logits: np.ndarray) -> np.ndarray:
    """Probabilities from the logits of all categories but the first."""
    return softmax(np.concatenate([[0.0], logits]))


def draw_categories(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One category for each row of probabilities."""
    below = probabilities.cumsum(axis=1)[:, :-1]
    return (rng.random((len(probabilities), 1)) > below).sum(axis=1)
