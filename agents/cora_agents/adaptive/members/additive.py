"""A generalised additive model: the logit is a line plus a few soft steps in each feature.

The parameters are the line's (w, b), and then each step's log steepness, place and height.
"""

import math
from dataclasses import dataclass

import numpy as np

from cora_agents.adaptive.graph import Graph
from cora_agents.adaptive.members import smooth
from cora_agents.adaptive.members.base import Training
from cora_agents.adaptive.members.optimiser import LEAST_VARIANCE, Estimate
from cora_agents.adaptive.memory import Data
from cora_gym.utils.checks import Array

_LOG_STEEPNESS = 1.5  # Of a step, before there is evidence.
_STEEPNESS_PRIOR: smooth.Prior = _LOG_STEEPNESS, 2.0, 1.0
_PLACE_PRIOR: smooth.Prior = 0.0, 10.0, 1.0
_MOST_LOG_STEEPNESS = 8.0

# Moving an idle step to a jump in the residuals:
_WINDOW = 0.3  # They are compared over this far on each side of a place, in spreads.
_RIDGE = 0.5  # Added to the curvature on each side.
_CLEAR = 4.0  # A jump must be this many squared standard errors.
_NEARBY = 0.5  # A step is of use to the answers within this many spreads,
_LEAST_NEARBY = 0.1  # whose curvature counts as at least this,
_SHARP_ENOUGH = 2  # and of more use the sharper it is, up to this log steepness.
_MOVED_LOG_STEEPNESS, _MOST_MOVED_HEIGHT = 4.0, 2
_STEPS_AFTER_MOVING = 10  # Of the descent.


@dataclass(frozen=True)
class Additive(smooth.Smooth):
    steps: int = 4  # for each feature
    scale: float = 1.0
    tail: float = 0.5

    @property
    def shape(self) -> tuple[int, int]:
        return self.steps, 0

    def priors(self, features: int) -> list[smooth.Prior]:
        step = [_STEEPNESS_PRIOR, _PLACE_PRIOR, (0.0, self.scale, self.tail)]
        return self.line_priors(features) + step * self.steps * features

    def start(self, training: Training) -> Array:
        features = training.data.x[:-1]
        shares = (np.arange(self.steps) + training.rng.random()) / self.steps
        steps = np.zeros((len(features) * self.steps, 3))
        steps[:, 0] = _LOG_STEEPNESS
        steps[:, 1] = np.quantile(features, shares, axis=1).T.ravel()
        return np.concatenate([smooth.logistic_start(training), steps.ravel()])

    def inner(self, w: Array, x: Array) -> tuple[Array, smooth.Slopes]:
        width, count = x.shape
        log_steepness, places, heights = w[width:].reshape(width - 1, -1, 3).transpose(2, 0, 1)
        steepness = np.exp(np.minimum(log_steepness, _MOST_LOG_STEEPNESS))[..., None]
        halves = (x[:-1, None] - places[..., None]) * (steepness / 2)  # (D, steps, n)
        crossed = np.tanh(halves)  # From -1 to 1.
        p = smooth.sigmoid(w[:width] @ x + (heights / 2).ravel() @ crossed.reshape(-1, count))

        def slopes(factor: Array, rows: Array) -> None:
            by_logit = factor * p * (1 - p)
            steps = rows[width:].reshape(width - 1, -1, 3, count)
            np.multiply(x, by_logit, out=rows[:width])
            np.multiply(crossed, by_logit / 2, out=steps[:, :, 2])
            by_half = by_logit / 2 - crossed * steps[:, :, 2]
            by_half *= heights[..., None]
            np.multiply(by_half, halves, out=steps[:, :, 0])
            np.multiply(by_half, steepness / -2, out=steps[:, :, 1])

        return p, slopes

    def add_inner(self, graph: Graph, w: list[float], inputs: list[int]) -> int:
        width = len(inputs)
        steps = np.reshape(w[width:], (-1, 3)).tolist()
        terms = graph.line(w[:width], inputs)
        # A step goes from minus half its height to plus half, and a sigmoid from 0 to 1.
        terms += graph.line([-sum(height for _, _, height in steps) / 2], [graph.one])
        for j, (log_steepness, place, height) in enumerate(steps):
            steepness = math.exp(min(log_steepness, _MOST_LOG_STEEPNESS))
            feature = inputs[j // self.steps]
            step = graph.line([steepness, -steepness * place], [feature, graph.one])
            terms += graph.line([height], [graph.sigmoid(step)])
        return graph.sigmoid(terms)

    def estimate(self, parameters: Array, training: Training) -> Estimate:
        best = super().estimate(parameters, training)
        its_turn = not training.logistic_suffices or training.turn % smooth.OFTEN == 0
        if training.contending and its_turn:
            start = self.move_steps(best.parameters, training.data, training.rng)
            best = self.improve(best, start, training, _STEPS_AFTER_MOVING)
        return best

    def move_steps(self, parameters: Array, data: Data, rng: np.random.Generator) -> Array:
        """A start near `parameters`, with each feature's idlest step where the residuals jump.

        Descent tends to cover two close steps with one soft one, and to leave another where it
        does nothing. The jump is found by a score test in a moving window.
        """
        size, moved = len(data.x) - 1, parameters.copy()
        chances, slopes = self.model(moved, data.x)
        by_logit = slopes(np.ones_like(chances))[2 + size]  # The slope by the intercept.
        weights = data.weights * by_logit / np.maximum(chances * (1 - chances), LEAST_VARIANCE)
        errors, curvatures = weights * (data.y - chances), weights * by_logit
        all_steps = moved[3 + size :].reshape(size, -1, 3)
        for feature, steps in zip(data.x[:-1], all_steps, strict=True):
            order = np.argsort(feature)
            x = feature[order]
            sums = np.cumsum([errors[order], curvatures[order]], axis=1, dtype=float)
            jumps, scores = _jumps(x, sums)
            i = np.argmax(scores + rng.gumbel(size=len(x)))  # Not always the same one.
            if scores[i] > _CLEAR:
                place = x[i : i + 2].mean()
                height = np.clip(jumps[i], -_MOST_MOVED_HEIGHT, _MOST_MOVED_HEIGHT)
                steps[_idlest(steps, x, sums)] = _MOVED_LOG_STEEPNESS, place, height
        return moved


def _jumps(x: Array, sums: Array) -> tuple[Array, Array]:
    """The jump of the logit after each sorted x, and its squared z-score.

    `sums`, (2, n), are the running sums of the errors and of the curvatures.
    """
    error_below, mass_below = sums - _sums_up_to(x, sums, x - _WINDOW)
    error_above, mass_above = _sums_up_to(x, sums, x + _WINDOW) - sums
    mass_below, mass_above = mass_below + _RIDGE, mass_above + _RIDGE
    jumps = error_above / mass_above - error_below / mass_below
    return jumps, jumps**2 / (1 / mass_below + 1 / mass_above)


def _idlest(steps: Array, x: Array, sums: Array) -> int:
    log_steepness, places, heights = steps.T
    _, nearby = _sums_up_to(x, sums, places + _NEARBY) - _sums_up_to(x, sums, places - _NEARBY)
    steepness = np.exp(np.minimum(log_steepness, _SHARP_ENOUGH))
    return int(np.argmin(np.abs(heights) * steepness * np.sqrt(nearby + _LEAST_NEARBY)))


def _sums_up_to(x: Array, sums: Array, places: Array) -> Array:
    return sums[:, np.minimum(np.searchsorted(x, places), len(x) - 1)]
