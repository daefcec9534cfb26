"""Probabilities and their logits."""

import numpy as np


def softmax(logits: np.ndarray) -> np.ndarray:
    """Probabilities along the last axis."""
    odds = np.exp(np.maximum(logits - logits.max(axis=-1, keepdims=True), -700))  # never quite zero
    return odds / odds.sum(axis=-1, keepdims=True)


def simplex(logits: np.ndarray) -> np.ndarray:
    """Probabilities from the logits of all categories but the first."""
    return softmax(np.concatenate([[0.0], logits]))


def draw_categories(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One category for each row of probabilities."""
    below = probabilities.cumsum(axis=1)[:, :-1]
    return (rng.random((len(probabilities), 1)) > below).sum(axis=1)
