"""The maximum a posteriori fit of a smooth member: Fisher scoring, Levenberg-Marquardt damped."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cora_agents.adaptive.memory import Data
from cora_gym.utils.checks import Array

_TOLERANCE = 0.05  # A step that gains fewer nats than this is the last.
_LEAST = 1e-7  # No probability is nearer to 0 or 1.


class Prediction(NamedTuple):
    chances: Array  # (n,)
    # From a factor for each point, (n,): the derivatives times that, (parameters, n).
    slopes: Callable[[Array], Array]


class Estimate(NamedTuple):
    parameters: Array
    loss: float  # the log loss plus the prior's penalties


def log_loss(chances: Array, data: Data) -> Array:
    """Summed over the last axis, for labels from 0 to 1."""
    yes, no = np.log(chances + _LEAST), np.log(1 + _LEAST - chances)
    return np.asarray((data.y * (no - yes) - no) @ data.weights)


def levenberg_marquardt(
    model: Callable[[Array, Array], Prediction],
    start: Array,
    prior: Array,
    data: Data,
    steps: int,
) -> Estimate:
    """At most `steps` steps from `start`. None makes the fit worse. `prior` is (3, parameters)."""
    mean, scale, tail = prior

    def judge(w: Array) -> tuple[Estimate, Prediction]:
        prediction, penalty = model(w, data.x), tail @ np.log1p(np.square((w - mean) / scale))
        return Estimate(w, float(log_loss(prediction.chances, data)) + penalty), prediction

    (best, prediction), damping = judge(start), 0.3
    for _ in range(steps):
        (w, before), chances = best, prediction.chances
        root = np.sqrt(data.weights / np.maximum(chances * (1 - chances), 1e-6))
        slopes, precision = prediction.slopes(root), 2 * tail / (scale**2 + (w - mean) ** 2)
        gradient = slopes @ ((data.y - chances) * root) - precision * (w - mean)
        information = (slopes @ slopes.T).astype(float)
        diagonal = information.ravel()[:: len(w) + 1]
        undamped = diagonal * (1 + 1e-6) + precision + 1e-9  # The sums are in single precision.
        for _ in range(6):
            # Damping is relative, so that a threshold that is already sharp can double its slope.
            diagonal[:] = undamped + damping / (1 + w * w)
            change = np.linalg.solve(information, gradient)
            if 0 <= change @ gradient < _TOLERANCE:
                return best
            if (tried := judge(w + change))[0].loss < before:
                (best, prediction), damping = tried, damping * 0.3
                break
            damping *= 6
        if before - best.loss < _TOLERANCE:
            break
    return best
