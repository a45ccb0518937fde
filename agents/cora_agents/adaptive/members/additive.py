"""A generalised additive model: the logit is a line plus a few soft steps in each feature.

The parameters are the line's (w, b), and then each step's log steepness, place and height.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from cora_agents.adaptive.graph import Graph
from cora_agents.adaptive.members import smooth
from cora_agents.adaptive.members.base import Training
from cora_agents.adaptive.members.optimiser import Estimate
from cora_agents.adaptive.memory import Data
from cora_gym.utils.checks import Array

_WINDOW = 0.3  # Residuals are compared over this far on each side of a place, in spreads.
_CLEAR = 4.0  # A jump must be this many squared standard errors.
_MOVED_LOG_STEEPNESS, _MOST_LOG_STEEPNESS = 4.0, 8.0


@dataclass(frozen=True)
class Additive(smooth.Smooth):
    steps: int = 4  # for each feature
    log_steepness: float = 1.5  # Of a step, before there is evidence.
    scale: float = 1.0
    tail: float = 0.5

    @property
    def shape(self) -> tuple[int, int]:
        return self.steps, 0

    def priors(self, features: int) -> list[smooth.Prior]:
        step = [(self.log_steepness, 2.0, 1.0), (0.0, 10.0, 1.0), (0.0, self.scale, self.tail)]
        return self.line_priors(features) + step * self.steps * features

    def start(self, training: Training) -> Array:
        features = training.data.x[:-1]
        shares = (np.arange(self.steps) + training.rng.random()) / self.steps
        steps = np.zeros((len(features) * self.steps, 3))
        steps[:, 0] = min(self.log_steepness, 2.5)  # A sharper one could not slide to its place.
        steps[:, 1] = np.quantile(features, shares, axis=1).T.ravel()
        return np.concatenate([[-4.0, 4.0], smooth.logistic_line(training), steps.ravel()])

    def inner(self, w: Array, x: Array) -> tuple[Array, smooth.Slopes]:
        width, count = x.shape
        log_steepness, places, heights = w[width:].reshape(width - 1, -1, 3).transpose(2, 0, 1)
        steepness = np.exp(np.minimum(log_steepness, _MOST_LOG_STEEPNESS))[..., None]
        halves = (x[:-1, None] - places[..., None]) * (steepness / 2)  # (D, steps, n)
        crossed = np.tanh(halves)  # From -1 to 1.
        p = smooth.sigmoid(w[:width] @ x + (heights / 2).ravel() @ crossed.reshape(-1, count))

        def slopes(factor: Array, rows: Array) -> None:
            by_logit, steps = factor * p * (1 - p), rows[width:].reshape(width - 1, -1, 3, count)
            np.multiply(x, by_logit, out=rows[:width])
            np.multiply(crossed, by_logit / 2, out=steps[:, :, 2])
            by_half = by_logit / 2 - crossed * steps[:, :, 2]
            by_half *= heights[..., None]
            np.multiply(by_half, halves, out=steps[:, :, 0])
            np.multiply(by_half, steepness / -2, out=steps[:, :, 1])

        return p, slopes

    def add_inner(self, graph: Graph, w: list[float], inputs: list[int]) -> int:
        width = len(inputs)
        terms = graph.line(w[:width], inputs) + graph.line(
            [-sum(w[width + 2 :: 3]) / 2], inputs[-1:]
        )
        for j, at in enumerate(range(width, len(w), 3)):
            steepness, feature = math.exp(min(w[at], _MOST_LOG_STEEPNESS)), inputs[j // self.steps]
            step = graph.line([steepness, -steepness * w[at + 1]], [feature, graph.one])
            terms += graph.line([w[at + 2]], [graph.sigmoid(step)])
        return graph.sigmoid(terms)

    def estimate(self, parameters: Array, training: Training) -> Estimate:
        best = super().estimate(parameters, training)
        if training.in_use and not (training.logistic_suffices and training.turn % smooth.OFTEN):
            start = self.move_steps(best.parameters, training.data, training.rng)
            best = self.improve(best, start, training.data, steps=10)
        return best

    def move_steps(self, parameters: Array, data: Data, rng: np.random.Generator) -> Array:
        """A start near `parameters`, with each feature's idlest step where the residuals jump.

        Descent tends to cover two close steps with one soft one, and to leave another where it
        does nothing. The jump is found by a score test in a moving window.
        """
        size, moved = len(data.x) - 1, parameters.copy()
        chances, slopes = self.model(moved, data.x)
        by_logit = slopes(np.ones_like(chances))[2 + size]
        weights = data.weights * by_logit / np.maximum(chances * (1 - chances), 1e-6)
        errors, curvatures = weights * (data.y - chances), weights * by_logit
        for feature, steps in zip(data.x, moved[3 + size :].reshape(size, -1, 3), strict=False):
            order = np.argsort(feature)
            x, sums = feature[order], np.cumsum([errors[order], curvatures[order]], 1, float)
            up_to = partial(_sums_up_to, x, sums)
            below, above = sums - up_to(x - _WINDOW), up_to(x + _WINDOW) - sums
            masses = np.array([below[1], above[1]]) + 0.5
            jumps = above[0] / masses[1] - below[0] / masses[0]
            scores = jumps**2 / (1 / masses).sum(axis=0)
            if scores[i := np.argmax(scores + rng.gumbel(size=len(x)))] > _CLEAR:
                log_steepness, places, heights = steps.T
                nearby = up_to(places + 0.5)[1] - up_to(places - 0.5)[1]
                use = np.abs(heights) * np.exp(np.minimum(log_steepness, 2)) * np.sqrt(nearby + 0.1)
                height = np.clip(jumps[i], -2, 2)
                steps[use.argmin()] = _MOVED_LOG_STEEPNESS, x[i : i + 2].mean(), height
        return moved


def _sums_up_to(x: Array, sums: Array, places: Array) -> Array:
    return sums[:, np.minimum(np.searchsorted(x, places), len(x) - 1)]
