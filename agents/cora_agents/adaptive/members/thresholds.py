"""Members made of soft thresholds, sigmoid(w·x + b). The parameters are (w, b) for each."""

from dataclasses import dataclass

import numpy as np

from cora_agents.adaptive.graph import Graph
from cora_agents.adaptive.members import smooth
from cora_agents.adaptive.members.base import Training
from cora_gym.utils.checks import Array

# The prior that a resource helps, through a threshold on the features that it moves: the slope for
# each spread, and the scale. Without it, faint answers are fitted by a slope so gentle that it does
# not tell whom to serve. Its tail is heavy, so answers can overrule it.
_HELPING_SLOPE, _HELPING_SCALE = 5.0, 2.5
_LOGISTIC_TAIL, _RULE_TAIL = 2.0, 1.0
# A random threshold lies across one feature, or near the logistic model's direction.
_ACROSS_SLOPE, _NEAR_SLOPE = 2, 1.5
_EXPECTED_WAY = 0.8  # The chance that one across a feature faces the way that is known to help.
_UNMOVED_ODDS = 0.3  # A feature's odds of being picked; 1 more if a resource moves it.
# A threshold at the edge of the content users:
_EDGE_SLOPE, _EDGE_QUANTILE = 4, 0.05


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
        return np.concatenate([smooth.asymptotes_start(training), self.prior(training)[0, 2:] / 2])

    def inner(self, w: Array, x: Array) -> tuple[Array, smooth.Slopes]:
        p = smooth.sigmoid(w @ x)

        def slopes(factor: Array, rows: Array) -> None:
            np.multiply(x, factor * p * (1 - p), out=rows)

        return p, slopes

    def add_inner(self, graph: Graph, w: list[float], inputs: list[int]) -> int:
        return graph.sigmoid(graph.line(w, inputs))


@dataclass(frozen=True)
class HelpedLogistic(Logistic):
    """The same, with the prior that resources help."""

    scale: float = 2.0
    tail: float = 0.75

    def prior(self, training: Training) -> Array:
        prior, moved = super().prior(training), np.flatnonzero(training.directions)
        for d in moved:
            slope = -_HELPING_SLOPE * training.directions[d] / np.sqrt(len(moved))
            prior[:, 2 + d] = slope, _HELPING_SCALE, _LOGISTIC_TAIL
        return prior


@dataclass(frozen=True)
class Rule(smooth.Smooth):
    """A noisy-OR: a user complains if any threshold is crossed."""

    units: int = 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.units, 1

    def priors(self, features: int) -> list[smooth.Prior]:
        return self.line_priors(features) * self.units

    def prior(self, training: Training) -> Array:
        """The first thresholds each lie across one of the features that resources move."""
        prior, width = super().prior(training), len(training.data.x)
        for unit, d in enumerate(np.flatnonzero(training.directions)[: self.units]):
            slope = -_HELPING_SLOPE * training.directions[d]
            prior[:, 2 + unit * width + d] = slope, _HELPING_SCALE, _RULE_TAIL
        return prior

    def start(self, training: Training) -> Array:
        units = np.array([random_threshold(training) for _ in range(self.units)])
        units[:, -1] -= np.log(self.units)
        if training.rng.random() < 0.5:
            _one_for_each_feature(units, training)
        return np.concatenate([smooth.asymptotes_start(training), units.ravel()])

    def inner(self, w: Array, x: Array) -> tuple[Array, smooth.Slopes]:
        clear = smooth.sigmoid(-w.reshape(self.units, -1) @ x)
        all_clear = clear.prod(axis=0)

        def slopes(factor: Array, rows: Array) -> None:
            by_bias = (1 - clear) * (factor * all_clear)
            np.multiply(by_bias[:, None], x, out=rows.reshape(self.units, *x.shape))

        return 1 - all_clear, slopes

    def add_inner(self, graph: Graph, w: list[float], inputs: list[int]) -> int:
        lines = np.reshape(w, (self.units, -1)).tolist()
        p, *others = (graph.sigmoid(graph.line(line, inputs)) for line in lines)
        for crossed in others:  # p + crossed - p x crossed
            p = graph.sum([*graph.line([1.0, 1.0], [p, crossed]), (-1.0, p, crossed)])
        return p


def random_threshold(training: Training) -> Array:
    """Through a random user: across one feature, or near the logistic model's direction."""
    x, directions, rng = training.data.x, training.directions, training.rng
    slope, size = training.logistic[2:-1], len(directions)
    if rng.random() < 0.5:
        by_slope = np.abs(slope) / (np.abs(slope).sum() + 1e-9)
        odds = by_slope + ((directions != 0) + _UNMOVED_ODDS) / size
        d = rng.choice(size, p=odds / odds.sum())
        expected = -directions[d] or np.sign(slope[d]) or 1.0
        w = np.zeros(size)
        w[d] = _ACROSS_SLOPE * (expected if rng.random() < _EXPECTED_WAY else -expected)
    else:
        noise = rng.normal(size=size) / np.sqrt(size)
        w = _NEAR_SLOPE * slope / (np.linalg.norm(slope) + 1e-9) + noise
    user = x[:size, rng.integers(x.shape[1])]
    return np.append(w, -w @ user)


def _one_for_each_feature(units: Array, training: Training) -> None:
    """Put a threshold on each feature that resources move, at the edge of the content users."""
    data, directions = training.data, training.directions
    content = data.x[:, data.y < 0.5]
    if not content.size:
        return
    for unit, d in zip(units, np.flatnonzero(directions), strict=False):
        unit[:] = 0.0
        unit[d] = -_EDGE_SLOPE * directions[d]
        unit[-1] = _EDGE_SLOPE * np.quantile(directions[d] * content[d], _EDGE_QUANTILE)
