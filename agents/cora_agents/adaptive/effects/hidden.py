"""A Z that is hidden: each user moves by a random multiple of what the mean Z would give."""

import numpy as np

from cora_agents.adaptive.effects.linear import LinearEffect
from cora_agents.planning.slots import Model, Slots
from cora_gym import Problem
from cora_gym.core import effect
from cora_gym.utils.checks import Array

_KEPT = 512  # The latest multiples.
_NODES = 12
_QUANTILES = (np.arange(_NODES) + 0.5) / _NODES
_LEAST_MOVE = 1e-3  # In spreads. A smaller one shows no multiple.


class HiddenEffect(LinearEffect):
    """The expected loss is a mean over quantiles of the multiples that were seen."""

    def __init__(self, problem: Problem, trials: int) -> None:
        self._scale = problem.feature_scale
        self._seen = np.ones((trials, _KEPT))
        self._counts = np.zeros(trials, np.int64)
        self._nodes = np.ones((trials, _NODES))

    def searchable(self, slots: Slots) -> Slots:
        """Slots whose points are (x, Zr)."""
        x, z = slots.features, slots.coefficients
        features = np.concatenate([x, np.zeros_like(x)], axis=2)
        return Slots(features, np.concatenate([np.zeros_like(z), z], axis=2), *slots[2:])

    def losses(self, model: Model, points: Array, trials: Array) -> Array:
        x, moves = np.split(points[:, None], 2, axis=3)
        after = x + self._nodes[trials, :, None, None] * moves
        found = model(after.reshape(len(points), -1, len(self._scale)), trials)
        return np.asarray(found.reshape(len(points), _NODES, -1).mean(axis=1))

    def learn(self, slots: Slots, allocation: Array, after: Array) -> None:
        expected = effect.shift(slots.coefficients, allocation) / self._scale
        along = ((after - slots.features) / self._scale * expected).sum(axis=2)
        squares = (expected**2).sum(axis=2)
        for n, s in zip(*np.nonzero(squares > _LEAST_MOVE**2), strict=True):
            self._seen[n, self._counts[n] % _KEPT] = along[n, s] / squares[n, s]
            self._counts[n] += 1
            seen = np.sort(self._seen[n, : self._counts[n]])
            self._nodes[n] = seen[(_QUANTILES * len(seen)).astype(int)]
