"""A random intercept for each of many options, which trees cannot tell apart by their number."""

import numpy as np
from scipy.special import logit

from cora_gym.logs.truth.forest import MAX_LEAVES, Trees
from cora_gym.utils.checks import Array

_SIGNIFICANCE = 2.0  # standard errors
_IN_A_TREE = MAX_LEAVES - 2  # The first and the last leaf are for all the other options.


def fit_intercepts(option: Array, answers: Array, chances: Array, count: int) -> Array:
    """(count,), in log-odds: each option's mean residual, shrunk by empirical Bayes.

    The arguments are (n,). All are 0 unless the residuals of one option's rows agree.
    """
    residuals, slopes = answers - chances, chances * (1 - chances)
    rows, mean, sums, squares, weights = (
        np.bincount(option, each, count)
        for each in (None, chances, residuals, residuals**2, slopes)
    )
    # The method of moments: the products of an option's residuals show the intercepts' variance.
    products = sums @ sums - squares.sum()
    error = np.sqrt(2 * max(squares @ squares - (residuals**4).sum(), 0))
    if not products > _SIGNIFICANCE * error > 0:
        return np.zeros(count)
    variance = products / (weights @ weights - slopes @ slopes)
    noise = max(squares.sum() - variance * slopes @ slopes, 1e-3 * squares.sum()) / slopes.sum()
    kept = weights / (weights + noise / variance)
    before = (mean / np.maximum(rows, 1)).clip(1e-12, 1 - 1e-12)
    after = (before + kept * sums / np.maximum(rows, 1)).clip(1e-12, 1 - 1e-12)
    return np.asarray(logit(after) - logit(before))


def with_intercepts(trees: Trees, intercepts: Array, feature: int) -> Trees:
    """More trees, which add an intercept by the number in `feature`. Each is a chain of splits."""
    if not intercepts.any():
        return trees
    count = -(-len(intercepts) // _IN_A_TREE)
    more = Trees.empty(0.0, count)
    splits = np.arange(_IN_A_TREE + 1)
    more.feature[:] = feature
    more.threshold[:, 2 * splits] = _IN_A_TREE * np.arange(count)[:, None] + splits - 0.5
    more.left[:, 2 * splits], more.right[:, 2 * splits] = 2 * splits + 1, 2 * splits + 2
    padded = np.pad(intercepts, (0, count * _IN_A_TREE - len(intercepts)))
    more.value[:, 2 * splits[1:] + 1] = padded.reshape(count, -1)
    return Trees(trees.baseline, *map(np.vstack, zip(trees[1:], more[1:], strict=True)))
