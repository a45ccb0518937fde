"""Random effects: each option adds a number of its own to the ensemble's logit.

An option's features need not say how good it is, and a thousand options cannot have a feature each.
The effects have a normal prior, whose spread is found by empirical Bayes, and a normal posterior
(Laplace's approximation), which each answer updates at once.
"""

import numpy as np

from cora_agents.adaptive.members.smooth import logit, sigmoid
from cora_agents.adaptive.memory import Data, Memory
from cora_gym.utils.checks import Array

_VARIANCES = np.geomspace(0.03, 3.0, 12) ** 2  # Of the prior, in logits.
_OPTIMISM = 1.0  # In standard deviations of the posterior.
_NEWTON_STEPS, _LARGEST_STEP = 6, 1.0


class OptionEffects:
    """An option's number is the last feature of a point.

    Attributes:
        posteriors: (N, 2, C), the mean and the precision of each option's effect.
    """

    def __init__(self, memory: Memory, options: int) -> None:
        self._memory = memory
        self.posteriors = np.zeros((len(memory.counts), 2, options))
        self.posteriors[:, 1] = 1.0

    def adjust(self, points: Array, trials: Array, expected: Array, explores: bool) -> Array:
        """The ensemble's prediction at (m, P, D) points, with their options' effects."""
        mean, precision = self.posteriors[trials[:, None], :, _numbers(points)].transpose(2, 0, 1)
        return sigmoid(logit(expected) + mean - explores * _OPTIMISM / np.sqrt(precision))

    def add(self, n: int, data: Data, expected: Array) -> None:
        """One Newton step for each answer, which the ensemble had `expected`."""
        means, precisions = self.posteriors[n]
        answers = zip(self._options(n, data), data.y, data.weights, logit(expected), strict=True)
        for option, label, weight, offset in answers:
            p = sigmoid(offset + means[option])
            precisions[option] += weight * _curvature(p, label)
            means[option] += weight * (label - p) / precisions[option]

    def fit(self, n: int, data: Data, expected: Array) -> Array:
        """Returns `expected` with the effects."""
        options, offsets, count = self._options(n, data), logit(expected), self.posteriors.shape[2]

        def totals(effects: Array) -> tuple[Array, Array]:
            p = sigmoid(offsets + effects[options])
            parts = data.y - p, _curvature(p, data.y)
            score, information = (np.bincount(options, data.weights * x, count) for x in parts)
            return score, information

        means = np.zeros(count)
        variance = _prior_variance(*totals(means))
        for _ in range(_NEWTON_STEPS):
            score, information = totals(means)
            precisions = information + 1 / variance
            step = (score - means / variance) / precisions
            means += step.clip(-_LARGEST_STEP, _LARGEST_STEP)
        self.posteriors[n] = means, precisions
        return sigmoid(offsets + means[options])

    def _options(self, n: int, data: Data) -> Array:
        center, spread = self._memory.center[n, -1], self._memory.spread[n, -1]
        return np.asarray(np.rint(data.x[-2] * spread + center), np.intp)


def _numbers(points: Array) -> Array:
    return np.rint(points[..., -1]).astype(np.intp)


def _curvature(p: Array, labels: Array) -> Array:
    """Fisher's information; but more after a surprise, so that no step is wild."""
    return np.asarray(np.maximum(p * (1 - p), np.abs(labels - p) / 4))


def _prior_variance(score: Array, information: Array) -> float:
    """The geometric mean of the candidates, weighted by their marginal likelihood."""
    inflation = 1 + _VARIANCES[:, None] * information
    likelihood = (score**2 * _VARIANCES[:, None] / inflation - np.log(inflation)).sum(axis=1) / 2
    weights = np.exp(likelihood - likelihood.max())
    return float(np.exp(weights @ np.log(_VARIANCES) / weights.sum()))
