"""The paper's own learner for the classifier."""

from typing import NamedTuple

import numpy as np

from cora_agents.paper.classifier import RIDGE, Newton
from cora_gym import Problem
from cora_gym.utils.checks import Array, require_memory
from cora_gym.utils.jit import kernel, sigmoid, simd


class AverageGradient(Newton):
    """Eq. 4: each slot, one step along the mean gradient of all stored users. O(T²) in all."""

    def __init__(self, problem: Problem, features: Array, complaints: Array) -> None:
        super().__init__(problem, features, complaints)
        trials, count, size = features.shape
        room = count + problem.horizon * problem.places
        require_memory(
            4 * trials * (size + 2) * room, f"the average gradient over {room:,} users a trial"
        )
        self._store = _Store(
            np.empty((trials, size + 2, room), np.float32),
            np.zeros(trials, np.int64),
            np.zeros(trials),
        )
        everyone = np.ones(complaints.shape, dtype=bool)
        _append(features, complaints, everyone, self.center, self.per_spread, *self._store)

    def learn(self, points: Array, complaints: Array, answered: Array) -> None:
        _append(points, complaints, answered, self.center, self.per_spread, *self._store)
        _gradient_step(*self._store, self.w)


class _Store(NamedTuple):
    columns: Array  # (N, D + 2, room): the standardised features, a 1, and the complaint
    counts: Array
    squares: Array  # the sum of |x|², from which the Lipschitz constant follows


@kernel
def _append(
    points: Array,
    y: Array,
    answered: Array,
    center: Array,
    per_spread: Array,
    columns: Array,
    counts: Array,
    squares: Array,
) -> None:
    trials, users, size = points.shape
    for n in range(trials):
        for s in range(users):
            i = counts[n]
            if answered[n, s] and i < columns.shape[2]:
                for d in range(size):
                    columns[n, d, i] = (points[n, s, d] - center[n, d]) * per_spread[n, d]
                    squares[n] += columns[n, d, i] ** 2
                columns[n, size, i], columns[n, size + 1, i] = 1.0, y[n, s]
                squares[n] += 1
                counts[n] += 1


@simd
def _gradient_step(columns: Array, counts: Array, squares: Array, w: Array) -> None:
    D, residual = w.shape[1] - 1, np.empty(columns.shape[2], np.float32)
    for n in range(len(counts)):
        count = counts[n]
        residual[:count] = w[n, D]
        for d in range(D):
            weight = np.float32(w[n, d])
            for i in range(count):
                residual[i] += weight * columns[n, d, i]
        for i in range(count):
            residual[i] = columns[n, D + 1, i] - sigmoid(residual[i])
        # The step is 1 / L, with L the Lipschitz constant of the gradient (Lemma 3).
        step = 1 / (squares[n] / 4 + RIDGE)
        for d in range(D + 1):
            total = np.float32(0)
            for i in range(count):
                total += residual[i] * columns[n, d, i]
            w[n, d] += step * (total - RIDGE * w[n, d])
