"""The maximum a posteriori fit of a smooth member: Fisher scoring, Levenberg-Marquardt damped."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cora_agents.adaptive.memory import Data
from cora_gym.utils.checks import Array

_TOLERANCE = 0.05  # A step that gains fewer nats than this is the last.
_LEAST = 1e-7  # No probability is nearer to 0 or 1.
LEAST_VARIANCE = 1e-6  # Of an answer, however sure its prediction.
_ROUNDING = 1e-6  # The relative error of a sum in single precision.
_DAMPING = 0.3  # At first.
_LESS_DAMPING, _MORE_DAMPING = 0.3, 6  # Its factors, after a step that gains and one that does not.
_TRIES = 6  # The dampings that a step may try.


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
        prediction = model(w, data.x)
        penalty = tail @ np.log1p(np.square((w - mean) / scale))
        return Estimate(w, float(log_loss(prediction.chances, data)) + penalty), prediction

    best, prediction = judge(start)
    damping = _DAMPING
    for _ in range(steps):
        w, before = best
        chances = prediction.chances
        root = np.sqrt(data.weights / np.maximum(chances * (1 - chances), LEAST_VARIANCE))
        slopes = prediction.slopes(root)
        precision = 2 * tail / (scale**2 + (w - mean) ** 2)  # Of the prior, near w.
        gradient = slopes @ ((data.y - chances) * root) - precision * (w - mean)
        information = (slopes @ slopes.T).astype(float)
        undamped = information.diagonal() * (1 + _ROUNDING) + precision + 1e-9
        for _ in range(_TRIES):
            # Damping is relative, so that a threshold that is already sharp can double its slope.
            np.fill_diagonal(information, undamped + damping / (1 + w * w))
            change = np.linalg.solve(information, gradient)
            if 0 <= change @ gradient < _TOLERANCE:
                return best
            tried, its_prediction = judge(w + change)
            if tried.loss < before:
                best, prediction = tried, its_prediction
                damping *= _LESS_DAMPING
                break
            damping *= _MORE_DAMPING
        if before - best.loss < _TOLERANCE:
            break
    return best
