"""Choosing the few features that matter: forward selection by score tests in a logistic model."""

import numpy as np

from cora_agents.adaptive.members.smooth import sigmoid
from cora_agents.adaptive.memory import Data
from cora_gym.utils.checks import Array

FEW = 7  # Up to this many features that no resource moves, all are used.
MOST = 12  # The most of them that are chosen.
_LATEST = 4000


def select(data: Data, moved: Array, before: Array) -> Array:
    """Which features to use, (D,). Those that resources move always are.

    A feature is tested by three terms: itself, its size, and its product with the logit so far.
    One that was chosen `before` stays on less evidence, since each change restarts the members.
    """
    if np.count_nonzero(~moved) <= FEW:
        return np.ones(len(moved), bool)
    x, y, weights = data.x[:-1, -_LATEST:].clip(-4, 4), data.y[-_LATEST:], data.weights[-_LATEST:]
    sizes, chosen = np.abs(x) - 0.8, moved.copy()
    # A chi-squared with three degrees of freedom passes this about once in twenty screenings.
    needed = (2 * np.log(np.count_nonzero(~moved)) + 9) * np.where(before, 0.6, 1.0)
    design, logits = np.vstack([np.ones(len(y)), x[moved], sizes[moved]]), np.zeros(len(y))
    for _ in range(MOST):
        logits, p = _logistic(design, y, weights, logits)
        curvature = weights * p * (1 - p)
        terms = np.stack([x, sizes, x * np.tanh(logits / 2)], axis=1)  # (D, 3, n)
        weighted, flat = terms * curvature, terms.reshape(-1, len(y))
        cross = (flat @ (design * curvature).T).reshape(len(x), 3, -1)
        inverse = np.linalg.inv((design * curvature) @ design.T + np.eye(len(design)))
        information = weighted @ terms.mT - cross @ inverse @ cross.mT + np.eye(3)
        scores = (flat @ (weights * (y - p))).reshape(-1, 3, 1)
        statistics = (scores * np.linalg.solve(information, scores)).sum(axis=(1, 2))
        margins = np.where(chosen, 0, statistics / needed)
        if margins[best := margins.argmax()] >= 1:
            chosen[best], design = True, np.vstack([design, terms[best]])
            continue
        # Two features can matter together, and neither alone.
        pairs = ((x * (weights * (y - p))) @ x.T) ** 2 / ((x * x * curvature) @ (x * x).T + 1)
        pairs = np.triu(pairs, 1) * ~np.outer(chosen, chosen) / np.maximum.outer(needed, needed)
        first, second = np.unravel_index(pairs.argmax(), pairs.shape)
        if pairs[first, second] < 1.3:
            break
        chosen[[first, second]] = True
        design = np.vstack([design, x[[first, second]], x[first] * x[second]])
    return chosen


def _logistic(design: Array, y: Array, weights: Array, logits: Array) -> tuple[Array, Array]:
    """Iteratively reweighted least squares with a unit ridge, from these logits."""
    for _ in range(4):
        p = sigmoid(logits)
        curvature = weights * np.maximum(p * (1 - p), np.abs(y - p) / 8)
        information = (design * curvature) @ design.T + np.eye(len(design))
        logits = (
            np.linalg.solve(information, design @ (curvature * logits + weights * (y - p))) @ design
        )
    return logits, sigmoid(logits)
