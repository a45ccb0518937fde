"""A network of gated linear units: the logit is a line, plus other lines that thresholds turn on.

With soft gates it fits a curved surface. With a sharp one, two groups of users each follow a line
of their own. The parameters are (w, b) for the first line, then for each gate, then for each of
the gated lines.
"""

from dataclasses import dataclass

import numpy as np

from cora_agents.adaptive.graph import Graph
from cora_agents.adaptive.members import smooth
from cora_agents.adaptive.members.base import Training
from cora_agents.adaptive.members.thresholds import random_threshold
from cora_gym.utils.checks import Array

# The first gate starts across one feature, with this slope, and between these quantiles.
_SPLIT_SLOPE = 3.0
_SPLIT_QUANTILES = 0.25, 0.75


@dataclass(frozen=True)
class Gated(smooth.Smooth):
    units: int = 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.units, 2

    def priors(self, features: int) -> list[smooth.Prior]:
        return self.line_priors(features) * (1 + 2 * self.units)

    def start(self, training: Training) -> Array:
        gates = [_best_split(training)]
        gates += [random_threshold(training) for _ in range(self.units - 1)]
        gated = np.zeros(self.units * len(training.data.x))
        return np.concatenate([smooth.logistic_start(training), *gates, gated])

    def inner(self, w: Array, x: Array) -> tuple[Array, smooth.Slopes]:
        lines = w.reshape(-1, len(x)) @ x
        gates, gated = smooth.sigmoid(lines[1 : 1 + self.units]), lines[1 + self.units :]
        p = smooth.sigmoid(lines[0] + (gates * gated).sum(axis=0))

        def slopes(factor: Array, rows: Array) -> None:
            by_logit = factor * p * (1 - p)
            by_gated = by_logit * gates
            by_line = np.vstack([by_logit, by_gated * gated * (1 - gates), by_gated])
            np.multiply(by_line[:, None], x, out=rows.reshape(-1, *x.shape))

        return p, slopes

    def add_inner(self, graph: Graph, w: list[float], inputs: list[int]) -> int:
        rows = np.reshape(w, (-1, len(inputs))).tolist()
        terms, *lines = (graph.line(row, inputs) for row in rows)
        for gate, gated in zip(lines[: self.units], lines[self.units :], strict=True):
            terms.append((1.0, graph.sigmoid(gate), graph.sum(gated)))
        return graph.sigmoid(terms)


def _best_split(training: Training) -> Array:
    """A threshold on the feature whose two sides most want different logistic models."""
    x, y, weights = training.data
    errors = weights * (y - smooth.sigmoid(training.logistic[2:] @ x))
    places = np.quantile(x[:-1], training.rng.uniform(*_SPLIT_QUANTILES), axis=1)
    above = x[:-1] > places[:, None]
    sides = above - above.mean(axis=1, keepdims=True)
    gradients = (sides * errors) @ x.T  # Of the likelihood, by the two sides' difference.
    d = np.square(gradients).sum(axis=1).argmax()
    threshold = np.zeros(len(x))
    threshold[d] = _SPLIT_SLOPE
    threshold[-1] = -_SPLIT_SLOPE * places[d]
    return threshold
