"""Choosing the few features that matter: forward selection by score tests in a logistic model."""

import numpy as np

from cora_agents.adaptive.members.smooth import sigmoid
from cora_agents.adaptive.memory import Data
from cora_gym.utils.checks import Array

# Up to FEW features that no resource moves are all used, once both labels have _PLENTY of answers.
# Before that, an idle feature would cost more than a test that misses one.
FEW, _PLENTY = 7, 300
MOST = 12  # The most of them that are chosen.
_FARTHEST = 4  # In spreads.
_MEAN_SIZE = 0.8  # Of a standard normal feature.
# Of D features without effect, one passes 2 log D plus this about once in twenty screenings.
_THRESHOLD = 9
_TO_STAY, _FOR_A_PAIR = 0.6, 1.3  # Multiples of that threshold.
_NEWTON_STEPS = 4
_LARGEST_RESIDUAL = 8  # A working residual is at most this, so that no Newton step is wild.


def select(data: Data, moved: Array, before: Array) -> Array:
    """Which features to use, (D,). Those that resources move always are.

    A feature is tested by three terms: itself, its size, and its product with the logit so far.
    While few are chosen, it may also pass alone, by the milder risk inflation criterion. One that
    was chosen `before` stays on less evidence, since each change restarts the members.
    """
    candidates, (x, y, weights) = np.count_nonzero(~moved), data
    if not candidates or (candidates <= FEW and min(weights @ y, weights @ (1 - y)) >= _PLENTY):
        return np.ones(len(moved), bool)
    x = x[:-1].clip(-_FARTHEST, _FARTHEST)
    sizes = np.abs(x) - _MEAN_SIZE
    lenience, by_chance = np.where(before, _TO_STAY, 1.0), 2 * np.log(candidates + 1)
    needed, needed_alone = lenience * (by_chance + _THRESHOLD), lenience * by_chance

    chosen = moved.copy()
    design = np.vstack([np.ones(len(y)), x[moved], sizes[moved]])
    logits = np.zeros(len(y))
    for _ in range(MOST):
        logits, p = _logistic(design, y, weights, logits)
        errors, curvature = weights * (y - p), weights * p * (1 - p)
        terms = np.stack([x, sizes, x * np.tanh(logits / 2)], axis=1)
        margins = _score_tests(terms, design, errors, curvature) / needed
        if np.count_nonzero(chosen) < FEW:
            alone = _score_tests(x[:, None], design, errors, curvature) / needed_alone
            margins = np.maximum(margins, alone)
        margins[chosen] = 0
        best = margins.argmax()
        if margins[best] >= 1:
            chosen[best] = True
            design = np.vstack([design, terms[best]])
            continue
        # Two features can matter together, and neither alone.
        pairs = _product_tests(x, errors, curvature) / np.maximum.outer(needed, needed)
        pairs[np.outer(chosen, chosen)] = 0
        first, second = np.unravel_index(pairs.argmax(), pairs.shape)
        if pairs[first, second] < _FOR_A_PAIR:
            break
        chosen[[first, second]] = True
        design = np.vstack([design, x[[first, second]], x[first] * x[second]])
    if not chosen.any():  # The members need a feature, so the likeliest one stands in.
        chosen[best] = True
    return chosen


def _score_tests(terms: Array, design: Array, errors: Array, curvature: Array) -> Array:
    """Rao's statistic, (D,), for adding each feature's `terms`, (D, m, n), to the `design`."""
    features, each, count = terms.shape
    flat, weighted = terms.reshape(-1, count), design * curvature
    cross = (flat @ weighted.T).reshape(features, each, -1)
    inverse = np.linalg.inv(weighted @ design.T + np.eye(len(design)))
    information = (terms * curvature) @ terms.mT - cross @ inverse @ cross.mT + np.eye(each)
    scores = (flat @ errors).reshape(features, each, 1)
    return np.asarray((scores * np.linalg.solve(information, scores)).sum(axis=(1, 2)))


def _product_tests(x: Array, errors: Array, curvature: Array) -> Array:
    """The same for each product of two features, above the diagonal of (D, D)."""
    scores = (x * errors) @ x.T
    information = (x * x * curvature) @ (x * x).T + 1
    return np.triu(scores**2 / information, 1)


def _logistic(design: Array, y: Array, weights: Array, logits: Array) -> tuple[Array, Array]:
    """Iteratively reweighted least squares with a unit ridge, from these logits."""
    for _ in range(_NEWTON_STEPS):
        p = sigmoid(logits)
        curvature = weights * np.maximum(p * (1 - p), np.abs(y - p) / _LARGEST_RESIDUAL)
        information = (design * curvature) @ design.T + np.eye(len(design))
        target = design @ (curvature * logits + weights * (y - p))
        logits = np.linalg.solve(information, target) @ design
    return logits, sigmoid(logits)
