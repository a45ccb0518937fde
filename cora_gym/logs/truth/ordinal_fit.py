"""Fitting the ordinal model's links."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from cora_gym.core.outcome import Scale
from cora_gym.logs.truth.ordinal import Links
from cora_gym.utils.checks import Array

_PENALTY = 0.1  # On the slope, which would be infinite where the index separates the ratings.


def fit_links(scale: Scale, steps: Array, odds: Array) -> Links:
    """`steps`, (n,), count from the worst rating. One that never occurs gets no probability."""
    count = len(scale.ratings)
    intercepts, slopes = np.full(count, np.inf), np.zeros(count)
    for start, end in (0, scale.complaints), (scale.complaints, count):
        inside = (start <= steps) & (steps < end)
        logged, codes = np.unique(steps[inside], return_inverse=True)
        cuts = np.empty(0)
        if len(logged) > 1:
            cuts, slopes[start:end] = _proportional_odds(codes, odds[inside])
        passed = np.searchsorted(logged, np.arange(start, end - 1), "right")
        intercepts[start : end - 1] = np.concatenate([[-np.inf], cuts, [np.inf]])[passed]
    return Links(intercepts, slopes)


def _proportional_odds(codes: Array, odds: Array) -> tuple[Array, float]:
    """Maximum likelihood for P(code <= k) = expit(cuts[k] + slope * odds), with slope >= 0."""
    count, center = codes.max(), odds.mean()
    odds = odds - center

    def cuts_of(weights: Array) -> Array:
        return np.cumsum(np.concatenate([weights[1:2], np.exp(weights[2:])]))

    def loss(weights: Array) -> tuple[float, Array]:
        slope, edges = weights[0], np.concatenate([[-np.inf], cuts_of(weights), [np.inf]])
        below, above = (expit(edges[codes + i] + slope * odds) for i in (0, 1))
        chances = np.maximum(above - below, 1e-12)
        lower, upper = below * (1 - below) / chances, -above * (1 - above) / chances
        by_cut = np.bincount(codes, lower)[1:] + np.bincount(codes, upper)[:-1]
        by_step = by_cut[::-1].cumsum()[::-1] * np.append(1, np.exp(weights[2:]))
        gradient = np.append((lower + upper) @ odds + _PENALTY * slope, by_step)
        return (_PENALTY * slope**2 / 2 - np.log(chances).sum()) / len(codes), gradient / len(codes)

    marginal = logit(np.bincount(codes).cumsum()[:-1] / len(codes))
    start = np.concatenate([[0.0], marginal[:1], np.log(np.diff(marginal))])
    bounds = [(0, None), (None, None), *[(-20, 5)] * (count - 1)]
    weights = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).x
    return cuts_of(weights) - weights[0] * center, float(weights[0])
