"""Members that join a few soft thresholds, sigmoid(w·x + b).

A rule is a noisy-OR: a user complains if any threshold is crossed. A network is a perceptron with
one hidden layer. The parameters are (w, b) for each threshold, and then a network's output weights.
"""

from dataclasses import dataclass

import numpy as np

from cora_agents.adaptive.graph import Graph, Term
from cora_agents.adaptive.members import smooth
from cora_agents.adaptive.members.base import Training
from cora_gym.utils.checks import Array


@dataclass(frozen=True)
class Logistic(smooth.Smooth):
    """One threshold. It never sits out, however many features there are."""

    @property
    def shape(self) -> tuple[int, int]:
        return 1, 1

    def priors(self, features: int) -> list[smooth.Prior]:
        return self.line_priors(features)

    def parameter_count(self, features: int) -> int:
        return 2 + features + 1

    def start(self, training: Training) -> Array:
        """Its loss has hardly any local minima."""
        return np.concatenate([[-3.0, 3.0], np.zeros(len(training.data.x))])

    def inner(self, w: Array, x: Array) -> tuple[Array, smooth.Slopes]:
        p = smooth.sigmoid(w @ x)

        def slopes(factor: Array, rows: Array) -> None:
            np.multiply(x, factor * p * (1 - p), out=rows)

        return p, slopes

    def add_inner(self, graph: Graph, w: list[float], inputs: list[int]) -> int:
        return graph.sigmoid(graph.line(w, inputs))


@dataclass(frozen=True)
class Rule(smooth.Smooth):
    units: int = 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.units, 1

    def priors(self, features: int) -> list[smooth.Prior]:
        return self.line_priors(features) * self.units

    def start(self, training: Training) -> Array:
        units = np.array([_random_threshold(training) for _ in range(self.units)])
        units[:, -1] -= np.log(self.units)
        if training.rng.random() < 0.5:
            _one_for_each_feature(units, training)
        return np.concatenate([[-3.0, 3.0], units.ravel()])

    def inner(self, w: Array, x: Array) -> tuple[Array, smooth.Slopes]:
        clear = smooth.sigmoid(-w.reshape(self.units, -1) @ x)
        all_clear = clear.prod(axis=0)

        def slopes(factor: Array, rows: Array) -> None:
            by_bias = (1 - clear) * (factor * all_clear)
            np.multiply(by_bias[:, None], x, out=rows.reshape(self.units, *x.shape))

        return 1 - all_clear, slopes

    def add_inner(self, graph: Graph, w: list[float], inputs: list[int]) -> int:
        p, *others = map(graph.sigmoid, _lines(graph, w, inputs, self.units))
        for crossed in others:
            p = graph.sum([*graph.line([1.0, 1.0], [p, crossed]), (-1.0, p, crossed)])
        return p


@dataclass(frozen=True)
class Network(smooth.Smooth):
    """Its first unit stays linear, so that it can extrapolate, and has no use for its weight."""

    units: int = 1

    @property
    def shape(self) -> tuple[int, int]:
        return 0, self.units

    def priors(self, features: int) -> list[smooth.Prior]:
        return self.line_priors(features) * self.units + [(0.0, 5.0, self.tail)] * self.units

    def start(self, training: Training) -> Array:
        units = np.array([_random_threshold(training) for _ in range(self.units)])
        units[0] = smooth.logistic_line(training)
        return np.concatenate([[-4.0, 4.0], units.ravel(), training.rng.normal(0, 0.5, self.units)])

    def inner(self, w: Array, x: Array) -> tuple[Array, smooth.Slopes]:
        halves, outputs = w[: -self.units].reshape(self.units, -1) / 2 @ x, w[1 - self.units :]
        hidden = np.tanh(halves[1:])  # From -1 to 1.
        p = smooth.sigmoid(2 * halves[0] + outputs / 2 @ hidden)

        def slopes(factor: Array, rows: Array) -> None:
            by_bias, by_output = np.empty_like(halves), rows[1 - self.units :]
            by_bias[0], rows[-self.units] = factor * p * (1 - p), 0.0
            np.multiply(hidden, by_bias[0] / 2, out=by_output)
            np.multiply(by_bias[0] / 2 - hidden * by_output, outputs[:, None] / 2, out=by_bias[1:])
            np.multiply(by_bias[:, None], x, out=rows[: -self.units].reshape(-1, *x.shape))

        return p, slopes

    def add_inner(self, graph: Graph, w: list[float], inputs: list[int]) -> int:
        (linear, *hidden), outputs = _lines(graph, w, inputs, self.units), w[1 - self.units :]
        nodes = [*map(graph.sigmoid, hidden), graph.one]
        return graph.sigmoid(linear + graph.line([*outputs, -sum(outputs) / 2], nodes))


def _lines(graph: Graph, w: list[float], inputs: list[int], units: int) -> list[list[Term]]:
    width = len(inputs)
    return [graph.line(w[j * width : (j + 1) * width], inputs) for j in range(units)]


def _random_threshold(training: Training) -> Array:
    """Through a random user: across one feature, or near the logistic model's direction."""
    x, directions, rng = training.data.x, training.directions, training.rng
    slope, size = training.logistic[2:-1], len(directions)
    if rng.random() < 0.5:
        odds = np.abs(slope) / (np.abs(slope).sum() + 1e-9) + ((directions != 0) + 0.3) / size
        w, d = np.zeros(size), rng.choice(size, p=odds / odds.sum())
        w[d] = (-directions[d] or np.sign(slope[d]) or 1.0) * (2 if rng.random() < 0.8 else -2)
    else:
        w = 1.5 * slope / (np.linalg.norm(slope) + 1e-9) + rng.normal(size=size) / np.sqrt(size)
    return np.append(w, -w @ x[:size, rng.integers(x.shape[1])])


def _one_for_each_feature(units: Array, training: Training) -> None:
    """Put a threshold on each feature that resources move, at the edge of the content users."""
    data, directions = training.data, training.directions
    content = data.x[:, data.y < 0.5]
    for unit, d in zip(units, training.rng.permutation(np.flatnonzero(directions)), strict=False):
        if content.size:
            unit[:] = 0.0
            unit[d], unit[-1] = (
                -4 * directions[d],
                4 * np.quantile(directions[d] * content[d], 0.05),
            )
