"""Linear splines, and regressions on them with standard errors by user."""

import numpy as np
from scipy.special import expit
from scipy.stats import rankdata

from cora_gym.utils.checks import Array


class Ranks:
    """Maps values to their mid-rank in a sample, from 0 to 1, and linearly between its values."""

    def __init__(self, sample: Array) -> None:
        self.values, counts = np.unique(sample, return_counts=True)
        self.ranks = (np.cumsum(counts) - counts / 2) / len(sample)

    def __call__(self, values: Array) -> Array:
        return np.asarray(np.interp(values, self.values, self.ranks))


def groups(values: Array, most: int) -> Array:
    """Number the rows by up to `most` groups of neighbouring values and about equal size."""
    distinct, codes = np.unique(values, return_inverse=True)
    if len(distinct) <= most:
        return codes
    return np.unique((rankdata(values) - 0.5) * most // len(values), return_inverse=True)[1]


def means(group: Array, values: Array) -> Array:
    return np.asarray(np.bincount(group, values) / np.bincount(group))


def knots_of(values: Array, pieces: int) -> Array:
    """The ends of up to `pieces` intervals with about as many values in each."""
    if len(distinct := np.unique(values)) <= pieces + 1:
        return distinct
    return np.unique(np.quantile(values, np.linspace(0, 1, pieces + 1), method="nearest"))


def ramps(values: Array, knots: Array) -> Array:
    """(n, knots - 1): a linear spline's basis. Each column rises from 0 to 1 between two knots."""
    return np.asarray(np.clip((values[:, None] - knots[:-1]) / np.diff(knots), 0, 1))


def standardised(columns: Array) -> Array:
    return np.asarray((columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-100))


def most_related(columns: Array, targets: Array, count: int) -> Array:
    """The indices of the `count` columns that correlate most with any of the targets, (n, T)."""
    strength = abs(standardised(columns).T @ standardised(targets)).max(axis=1)
    return np.argsort(-strength, kind="stable")[:count]


def ridge(design: Array, targets: Array, penalty: float = 1e-6) -> Array:
    gram = design.T @ design + penalty * np.eye(design.shape[1])
    return np.asarray(np.linalg.solve(gram, design.T @ targets))


def logistic(
    design: Array,
    answers: Array,
    penalty: float,
    offset: Array | float = 0.0,
    dispersion: float = 1.0,
) -> tuple[Array, Array]:
    """Ridge logistic regression by Newton's method: the weights, and the Hessian at them.

    A row counts as 1 / `dispersion` rows (quasi-likelihood).
    """

    def loss(weights: Array) -> float:
        odds = offset + design @ weights
        fit = np.logaddexp(0, odds).sum() - answers @ odds
        return float(fit / dispersion + penalty * weights @ weights / 2)

    weights = np.zeros(design.shape[1])
    for _ in range(25):
        chances = expit(offset + design @ weights)
        scaled = design * np.sqrt(chances * (1 - chances))[:, None]
        hessian = scaled.T @ scaled / dispersion + penalty * np.eye(len(weights))
        gradient = design.T @ (answers - chances) / dispersion - penalty * weights
        step, before = np.linalg.solve(hessian, gradient), loss(weights)
        if step @ gradient < 1e-2:
            break
        while loss(weights + step) > before:
            step /= 2
        weights = weights + step
    return weights, hessian


def score_covariance(scores: Array, users: Array) -> Array:
    """The middle of the cluster-robust sandwich (Liang and Zeger), from the rows' scores (n, P)."""
    count = users.max() + 1
    if count < len(users):
        scores = np.column_stack([np.bincount(users, column) for column in scores.T])
    return np.asarray(scores.T @ scores * count / max(count - 1, 1))
