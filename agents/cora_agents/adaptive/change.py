"""Change-point detection: a CUSUM alarm, and a scan of the residuals for where the change lies."""

import math

import numpy as np

from cora_agents.adaptive.memory import Data
from cora_gym.utils.checks import Array

SURPRISING = 8.0  # In nats.
_ALARM = 5.5  # In standard errors. High, since every split of the answers is tried at every fit.


def surprise(expected: Array, y: Array, before: float) -> tuple[float, float]:
    """CUSUM of the predictions against the same pulled toward even odds: the last and highest."""
    total = highest = before
    for chance, label in zip(expected.tolist(), y.tolist(), strict=True):
        p = min(max(chance, 0.01), 0.99)
        shrunk = 0.6 * p + 0.2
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
    variances = data.weights**2 / unit * (chances * (1 - chances) + 0.005)
    # More or fewer complaints than expected; or more of the unexpected, as when a boundary turns.
    tails = np.cumsum([errors[::-1], (errors * np.sign(0.5 - chances))[::-1]], axis=1)
    scores = np.abs(tails).max(axis=0) / np.sqrt(np.cumsum(variances[::-1]) + 3)
    return int(scores.argmax()) + 1 if scores.max(initial=0) > _ALARM else 0
