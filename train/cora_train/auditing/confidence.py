"""Confidence sequences: intervals that hold at all times at once, however often one looks.

They come from the method of mixtures (Robbins, 1970) with a discrete mixture of sub-Bernoulli
supermartingales (Howard et al., 2021). For n values in [0, 1] with the sum s, whose expectations
given the past average to p,

    M(λ) = exp(λ s) / (1 + p (e^λ - 1))^n

is at most a supermartingale that starts at 1. So is any mean of these over λ, and by Ville's
inequality it ever reaches 1 / alpha with a probability of at most alpha. The interval holds each p
for which it is below that. The expectations may drift, as they do while an agent learns.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from cora_gym.utils.checks import Array

ALPHA = 0.05
# The best λ is near 3.5 / sqrt(n p (1 - p)). These serve from a few values to a hundred million.
_STEPS = np.outer([-1, 1], np.geomspace(5e-4, 8, 25)).ravel()
_ALONE = 0.05  # The weight of each group's own mixture, which keeps the two means from straying.


class Tally(NamedTuple):
    total: Any  # Numbers, or arrays of one shape.
    size: Any

    @property
    def mean(self) -> float:
        return float(self.total / self.size) if self.size else np.nan


def tally(values: Array, users: Array, own: Array) -> Tally:
    """Of one group, `own`, among all values, (n,). NaN is no value. `users` number their users.

    One user's values may all be alike, so the size is divided by Kish's design effect: the number
    of values that a value's user has, on average. It is at least that of all the groups together,
    since the draw may have left this group without any of the heaviest users.
    """
    given = np.isfinite(values)
    counts = (np.bincount(users[rows]) for rows in (given, given & own))
    effect = max(each @ each / each.sum() if each.any() else 1 for each in counts)
    return Tally(float(values[given & own].sum() / effect), float((given & own).sum() / effect))


def log_mixture(tally: Tally, mean: Any) -> Any:
    """The evidence against `mean`, as a logarithm."""
    return _log_mean_exp(_terms(tally, mean, _STEPS))


def log_paired_mixture(first: Tally, second: Tally, means: tuple[Any, Any], ratio: float) -> Any:
    """The evidence against two groups' means. `ratio` is the planned first size over the second.

    The groups share no value, so a product of their supermartingales is one too. The steps have
    opposite signs and the inverse ratio of the sizes, which makes it a test of the difference.
    """
    steps = _STEPS * min(1 / ratio, 1), -_STEPS * min(ratio, 1)
    paired = _log_mean_exp(_terms(first, means[0], steps[0]) + _terms(second, means[1], steps[1]))
    alone = np.logaddexp(log_mixture(first, means[0]), log_mixture(second, means[1]))
    return np.logaddexp(np.log(1 - 2 * _ALONE) + paired, np.log(_ALONE) + alone)


def mean_interval(tally: Tally) -> tuple[float, float]:
    if not tally.size:
        return 0.0, 1.0
    return _accepted(lambda p: log_mixture(tally, p), 0.0, tally.mean, 1.0)


def difference_interval(first: Tally, second: Tally, ratio: float) -> tuple[float, float]:
    """For the first mean less the second: each difference that some pair of means allows."""
    if not (first.size and second.size):
        return -1.0, 1.0

    def least(difference: float) -> float:  # The evidence is convex in the two means.
        found = minimize_scalar(
            lambda p: log_paired_mixture(first, second, (p + difference, p), ratio),
            bounds=(max(0.0, -difference), min(1.0, 1 - difference)),
            method="bounded",
            options={"xatol": 1e-9},
        )
        return float(found.fun)

    return _accepted(least, -1.0, first.mean - second.mean, 1.0)


def _accepted(
    evidence: Callable[[float], float], low: float, estimate: float, high: float
) -> tuple[float, float]:
    def excess(value: float) -> float:
        return float(evidence(value) + np.log(ALPHA))

    ends = [
        end if excess(end) <= 0 else float(brentq(excess, estimate, end, xtol=1e-7))
        for end in (low, high)
    ]
    return ends[0], ends[1]


def _terms(tally: Tally, mean: Any, steps: Any) -> Any:
    total, size, p = (np.asarray(each)[..., None] for each in (*tally, mean))
    return steps * total - size * np.log1p(p * np.expm1(steps))


def _log_mean_exp(terms: Any) -> Any:
    top = terms.max(axis=-1)
    return top + np.log(np.exp(terms - top[..., None]).mean(axis=-1))
