"""What the differentiable members share: their priors, and a multi-start fit.

Each has a lower and an upper asymptote, as a four-parameter logistic curve has, for the users who
complain whatever they get and those who never do. The logits of these two lead its parameters.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from cora_agents.adaptive.graph import Graph
from cora_agents.adaptive.members.base import Member, Training
from cora_agents.adaptive.members.optimiser import Estimate, Prediction, levenberg_marquardt
from cora_gym.utils.checks import Array

# From a factor for each point, (n,), it fills an array with the derivatives times that factor.
Slopes = Callable[[Array, Array], None]
Prior = tuple[float, float, float]  # mean, scale, tail
OFTEN, _SELDOM = 3, 9  # The fits from one new start to the next.
_FIRST_STARTS = 2  # Where there is no earlier fit to go on from.
_WARM_STEPS, _NEW_STEPS = 5, 15  # The most in a descent from an earlier fit, and from a new start.
_STEEPEST_START = 2
_SUREST = 1e-4
_MOST_PARAMETERS = 300  # A fit costs their square, so with many features the large members sit out.
_INTERCEPT: Prior = (0.0, 30.0, 0.05)
# The asymptotes' logits lie below and above that of the mean answer, so a faint effect is no less
# likely than a strong one. These are their distance from it, the scale and the tail.
_ASYMPTOTE: Prior = (2.0, 2.0, 1.0)
_START_DISTANCES, _SIDES = (0.5, 3.0), np.array([-1.0, 1.0])
_FARTHEST_START = -6.0, 4.0  # Of an asymptote that is taken over from the logistic member.


@dataclass(frozen=True)
class Smooth(Member):
    # A slope w has the penalty tail x log(1 + (w / scale)²), which is a Student-t prior. It leaves
    # most slopes near 0, and with a light tail it still lets a threshold become a step.
    scale: float = 0.5
    tail: float = 0.25

    @abstractmethod
    def priors(self, features: int) -> list[Prior]:
        """One for each parameter after the asymptotes."""

    @abstractmethod
    def start(self, training: Training) -> Array:
        """Random parameters from which to descend."""

    @abstractmethod
    def inner(self, w: Array, x: Array) -> tuple[Array, Slopes]:
        """The probability before the asymptotes, and its slopes. w is the parameters after them."""

    @abstractmethod
    def add_inner(self, graph: Graph, w: list[float], inputs: list[int]) -> int:
        """The same probability, as a node."""

    def parameter_count(self, features: int) -> int:
        return _parameter_count(self, features)

    def predict(self, parameters: Array, x: Array) -> Array:
        return self.model(parameters, x).chances

    def add_to(self, graph: Graph, parameters: list[float], inputs: list[int]) -> int:
        lower, upper = _asymptotes(parameters)
        inner = self.add_inner(graph, parameters[2:], inputs)
        return graph.sum(graph.line([lower, upper - lower], [graph.one, inner]))

    def model(self, parameters: Array, x: Array) -> Prediction:
        """In the precision of x."""
        lower, upper = _asymptotes(parameters)
        inner, inner_slopes = self.inner(parameters[2:].astype(x.dtype), x)

        def slopes(factor: Array) -> Array:
            rows = np.empty((len(parameters), len(inner)), x.dtype)
            share = factor * inner
            np.multiply(factor - share, lower * (1 - lower), out=rows[0])
            np.multiply(share, upper * (1 - upper), out=rows[1])
            inner_slopes(factor * (upper - lower), rows[2:])
            return rows

        return Prediction(inner * (upper - lower) + lower, slopes)

    def fit(self, parameters: Array, training: Training) -> float:
        parameters[:], loss = self.estimate(parameters, training)
        return loss

    def estimate(self, parameters: Array, training: Training) -> Estimate:
        best = Estimate(parameters, np.inf)
        if training.warm:
            best = self.improve(best, parameters.copy(), training, _WARM_STEPS)
        # The loss has local minima, so the members take turns to try a new start.
        every = _SELDOM if training.logistic_suffices else OFTEN
        its_turn = training.turn % every == 0
        for _ in range(int(its_turn) if training.warm else _FIRST_STARTS):
            best = self.improve(best, self.start(training), training, _NEW_STEPS)
        return best

    def improve(self, best: Estimate, start: Array, training: Training, steps: int) -> Estimate:
        """The better of `best` and a descent from `start`."""
        found = levenberg_marquardt(self.model, start, self.prior(training), training.data, steps)
        return found if found.loss < best.loss else best

    def prior(self, training: Training) -> Array:
        """The mean, scale and tail of each parameter, (3, parameters)."""
        distance, *rest = _ASYMPTOTE
        asymptotes = [(mean, *rest) for mean in _mean_logit(training) + distance * _SIDES]
        return np.hstack([np.transpose(asymptotes), _prior(self, len(training.directions))])

    def line_priors(self, features: int) -> list[Prior]:
        """For the (w, b) of w·x + b."""
        return [(0.0, self.scale, self.tail)] * features + [_INTERCEPT]


def asymptotes_start(training: Training) -> Array:
    return np.asarray(_mean_logit(training) + _SIDES * training.rng.uniform(*_START_DISTANCES))


def logistic_start(training: Training) -> Array:
    """The logistic member's parameters, flattened so that a descent can move them."""
    asymptotes, line = training.logistic[:2], training.logistic[2:]
    too_steep = max(float(np.linalg.norm(line[:-1])) / _STEEPEST_START, 1)
    return np.concatenate([asymptotes.clip(*_FARTHEST_START), line / too_steep])


def sigmoid(x: Array) -> Array:
    """Through tanh, which NumPy vectorises and which cannot overflow."""
    return np.tanh(x * 0.5) * 0.5 + 0.5


def logit(p: Array) -> Array:
    """Of p kept a little away from 0 and 1."""
    p = np.minimum(np.maximum(p, _SUREST), 1 - _SUREST)
    return np.asarray(np.log(p / (1 - p)))


def _mean_logit(training: Training) -> Array:
    """By Laplace's rule of succession."""
    _, y, weights = training.data
    return logit((y @ weights + 1) / (weights.sum() + 2))


def _asymptotes(parameters: Array | list[float]) -> tuple[float, float]:
    return 0.5 + 0.5 * math.tanh(parameters[0] / 2), 0.5 + 0.5 * math.tanh(parameters[1] / 2)


@cache
def _parameter_count(member: Smooth, features: int) -> int:
    count = len(_SIDES) + len(member.priors(features))
    return count if count <= _MOST_PARAMETERS else 0


@cache
def _prior(member: Smooth, features: int) -> Array:
    return np.array(member.priors(features)).T.copy()
