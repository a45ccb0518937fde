"""Means with 95% intervals over trials."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from cora_gym.utils.checks import Array


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


UNDEFINED = Estimate(np.nan, np.nan, np.nan)


def mean(values: Array) -> Estimate:
    """Student's interval: with a handful of trials, a bootstrap's would be too narrow."""
    center, count = float(np.mean(values)), len(values)
    if count < 2:
        return Estimate(center, np.nan, np.nan)
    half = float(stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(count))
    return Estimate(center, center - half, center + half)


def ratio(top: Array, bottom: Array) -> Estimate:
    """mean(top) / mean(bottom) for paired values, with an interval by the delta method."""
    return mean(linearised(top, bottom))


def linearised(top: Array, bottom: Array) -> Array:
    """A value for each pair, whose mean is the ratio of the means and has its variance."""
    value = top.mean() / bottom.mean()
    return np.asarray(value + (top - value * bottom) / bottom.mean())


def gap_closed(rates: Array, none: Array, bound: dict[str, Array]) -> Estimate:
    """(none - agent) / (none - bound), on the same users. Undefined where there is no gap."""
    gap = bound["no_resource"] - bound["rate"]  # Negative where a higher value is better.
    # A real outcome may be in small units.
    least = 1e-6 * np.clip(max(abs(bound["no_resource"]), abs(bound["rate"])), 1e-6, 1)
    if np.isnan(gap) or min(abs(gap), np.sign(gap) * (none.mean() - bound["rate"])) < least:
        return UNDEFINED
    return ratio(none - rates, none - bound["rate"])
