"""Change-point detection: a CUSUM alarm, and a scan of the residuals for where the change lies."""

import math

import numpy as np

from cora_agents.adaptive.memory import Data
from cora_gym.utils.checks import Array

SURPRISING = 8.0  # In nats.
_ALARM = 5.5  # In standard errors. High, since every split of the answers is tried at every fit.
_SUREST = 0.01  # No prediction counts as nearer to 0 or 1.
_KEPT = 0.6  # The CUSUM's alternative keeps this share of a prediction's distance from even odds.
# Added to the variance of each answer and of a sum, so that a few misses are not yet a change.
_EXTRA_VARIANCE, _EXTRA_TOTAL_VARIANCE = 0.005, 3


def surprise(expected: Array, y: Array, before: float) -> tuple[float, float]:
    """CUSUM of the predictions against the same pulled toward even odds: the last and highest."""
    total = highest = before
    for chance, label in zip(expected.tolist(), y.tolist(), strict=True):
        p = min(max(chance, _SUREST), 1 - _SUREST)
        shrunk = _KEPT * p + (1 - _KEPT) / 2
        yes, no = math.log(shrunk / p), math.log((1 - shrunk) / (1 - p))
        total = max(total + label * yes + (1 - label) * no, 0.0)
        highest = max(highest, total)
    return total, highest


def answers_since_change(chances: Array, data: Data, unit: float) -> int:
    """How many of the latest answers contradict a model that was fitted to them too; else 0.

    A surprise alone may only mean that the agent has reached new ground, which a fit cures.
    `unit` is the weight of one whole answer.
    """
    errors = data.weights * (data.y - chances)
    variances = data.weights**2 / unit * (chances * (1 - chances) + _EXTRA_VARIANCE)
    # More or fewer complaints than expected; or more of the unexpected, as when a boundary turns.
    unexpected = errors * np.sign(0.5 - chances)
    tails = np.cumsum([errors[::-1], unexpected[::-1]], axis=1)
    standard_errors = np.sqrt(np.cumsum(variances[::-1]) + _EXTRA_TOTAL_VARIANCE)
    scores = np.abs(tails).max(axis=0) / standard_errors
    return int(scores.argmax()) + 1 if scores.max(initial=0) > _ALARM else 0
