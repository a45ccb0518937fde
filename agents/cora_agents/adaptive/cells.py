"""Where users recur and a menu lists its choices, each pair of the two is an arm of a bandit.

An arm's complaint probability has a Beta prior around the ensemble's prediction, whose strength is
found by empirical Bayes. The arm's own answers update it at once, and not only at the next fit.
"""

import numpy as np

from cora_agents.adaptive.memory import CAPACITY, Data
from cora_gym.utils.checks import Array
from cora_gym.utils.jit import inline, kernel

_STRENGTHS = np.geomspace(0.1, 300, 15)  # Of the prior, in answers.
_LEAST = 0.005  # No prior is surer than this.
_OPTIMISM = 1.5  # In standard deviations, times the root of the log of the visits that count.
_VISITS_THAT_COUNT = 0.1  # Of those to come: the other arms need their turns too.
_LOWEST_INDEX = 0.05  # As a share of the posterior mean.
_PRIOR_PAIRS, _PRIOR_MATCHES = 3, 0.1  # Pairs of users, and those among them who are the same.
_SAME = 1e-5  # In spreads. An observation rounds a feature by less.


class Cells:
    """A table for each trial. An arm is known by two random projections of its point."""

    def __init__(self, trials: int, size: int) -> None:
        directions = np.random.default_rng(0).normal(size=(2, size))
        self._directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        self._table = np.zeros((trials, CAPACITY, 4))  # Projections, answers, complaints.
        self._lengths = np.zeros(trials, np.int64)
        self.strengths = np.full(trials, _STRENGTHS[-1])
        self.recurrence = np.zeros(trials)  # The chance that two users are the same.

    def add(self, x: Array, y: Array, weights: Array) -> None:
        """Count answers: x is (N, D + 1, S), and the others are (N, S)."""
        _add(self._directions, self._table, self._lengths, np.arange(len(x)), x, y, weights)

    def recount(self, n: int, data: Data) -> None:
        self._lengths[n] = 0
        order = np.argsort(self._directions[0] @ data.x[:-1], kind="stable")  # Saves moving rows.
        answers = (part.take(order, axis=-1)[None] for part in data)
        _add(self._directions, self._table, self._lengths, np.array([n]), *answers)

    def fit(self, n: int, data: Data, chances: Array, users: Array) -> None:
        """Weigh the strengths by their beta-binomial likelihood. `users`, (n, D), came of late."""
        from scipy.special import betaln

        matches = (users[:, None] == users).all(axis=2).sum() - len(users)
        pairs = len(users) * (len(users) - 1)
        self.recurrence[n] = (matches + _PRIOR_MATCHES) / (pairs + _PRIOR_PAIRS)
        self.recount(n, data)
        counts = _look_up(self._directions, self._table, self._lengths, np.array([n]), data.x[None])
        answers, complaints = counts[:, 0]
        prior = chances.clip(_LEAST, 1 - _LEAST)
        a, b = _STRENGTHS[:, None] * prior, _STRENGTHS[:, None] * (1 - prior)
        each = betaln(a + complaints, b + np.maximum(answers - complaints, 0)) - betaln(a, b)
        likelihood = each @ (data.weights / np.maximum(answers, 1e-9))
        weights = np.exp(likelihood - likelihood.max())
        self.strengths[n] = np.exp(weights @ np.log(_STRENGTHS) / weights.sum())

    def index(self, x: Array, trials: Array, chances: Array, users_left: float) -> Array:
        """The posterior mean at x, (m, D + 1, P), less what an answer from there would be worth.

        That is the larger of a confidence bound (Bayes-UCB) and the knowledge gradient. The first
        suits noisy answers, and the second a testbed where one answer settles an arm.
        """
        answers, complaints = _look_up(self._directions, self._table, self._lengths, trials, x)
        strength = self.strengths[trials, None]
        total = strength + answers
        mean = (strength * chances.clip(_LEAST, 1 - _LEAST) + complaints) / total
        visits = _VISITS_THAT_COUNT * users_left * self.recurrence[trials, None]
        variance = np.maximum(mean * (1 - mean), 0) / (total + 1)
        bound = mean - _OPTIMISM * np.sqrt(np.log1p(visits) * variance)
        gain = visits * (1 - mean)
        gradient = mean * (1 + gain * total / (total + 1)) / (1 + gain)
        return np.asarray(np.maximum(np.minimum(bound, gradient), _LOWEST_INDEX * mean))


@inline
def _find(directions: Array, table: Array, x: Array, i: int) -> tuple[float, float, int, bool]:
    """A point's projections, its row or else where to insert it, and whether it is there."""
    first, second = 0.0, 0.0
    for d in range(directions.shape[1]):
        first, second = first + directions[0, d] * x[d, i], second + directions[1, d] * x[d, i]
    low, high = 0, len(table)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if table[middle, 0] < first - _SAME else (low, middle)
    place = low
    while low < len(table) and table[low, 0] <= first + _SAME:
        if abs(table[low, 1] - second) <= _SAME:
            return first, second, low, True
        place += table[low, 0] < first
        low += 1
    return first, second, place, False


@kernel
def _add(
    directions: Array,
    tables: Array,
    lengths: Array,
    trials: Array,
    x: Array,
    y: Array,
    weights: Array,
) -> None:
    for m, n in enumerate(trials):
        table = tables[n]
        for i in range(y.shape[1]):
            first, second, row, found = _find(directions, table[: lengths[n]], x[m], i)
            if weights[m, i] == 0 or not (found or lengths[n] < len(table)):
                continue
            if not found:
                for later in range(lengths[n], row, -1):
                    for j in range(4):
                        table[later, j] = table[later - 1, j]
                table[row, 0], table[row, 1], table[row, 2], table[row, 3] = first, second, 0, 0
                lengths[n] += 1
            table[row, 2] += weights[m, i]
            table[row, 3] += weights[m, i] * y[m, i]


@kernel
def _look_up(directions: Array, tables: Array, lengths: Array, trials: Array, x: Array) -> Array:
    """The answers and the complaints at each point, (2, m, P)."""
    counts = np.zeros((2, len(x), x.shape[2]))
    for m, n in enumerate(trials):
        for i in range(x.shape[2]):
            _, _, row, found = _find(directions, tables[n, : lengths[n]], x[m], i)
            if found:
                counts[0, m, i], counts[1, m, i] = tables[n, row, 2], tables[n, row, 3]
    return counts
