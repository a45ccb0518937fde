"""The answers that `adaptive` keeps, and its faint prior that resources help."""

from typing import NamedTuple

import numpy as np

from cora_agents.planning.slots import Slots
from cora_agents.scaling import standardise
from cora_gym import Problem
from cora_gym.core.effect import moved
from cora_gym.utils.checks import Array, finite, require_memory, whole
from cora_gym.utils.jit import non_allocating

# It keeps the latest _WINDOW answers, which bounds the time of a fit. Where nearly all answers are
# the same, it keeps up to CAPACITY, so as to hold _ENOUGH of the others.
_WINDOW, CAPACITY, _ENOUGH = 8000, 24_000, 600
_HISTORY = 6000  # A longer history is thinned evenly.
# The prior is made of pseudo-observations: "this recent user would be content with all that they
# can get". They draw the agent to where there is no data, and one real answer outweighs them all.
_PSEUDO_COUNT, _PSEUDO_WEIGHT = 32, 0.03
_AFTER_A_CHANGE = 0.02  # What is left of the weight of an earlier answer.


class Data(NamedTuple):
    x: Array  # (D + 1, n): standardised features, then ones
    y: Array  # (n,)
    weights: Array  # (n,)


class Memory:
    """All its state is arrays with a leading axis of trials."""

    def __init__(self, problem: Problem, features: Array, complaints: Array) -> None:
        trials, count, size = features.shape
        require_memory(8 * CAPACITY * (trials + 4) * (size + 2), "the memory of adaptive")
        self.center, self.spread = standardise(features, problem)
        self.answers = np.zeros((trials, CAPACITY, size + 2))  # A ring of x, complaint and weight.
        self.counts = np.zeros(trials, np.int64)
        self.pseudo = np.zeros((trials, _PSEUDO_COUNT, size))
        self.users = np.zeros(trials, np.int64)
        self.moves = np.zeros((trials, size))  # Its sign is the way that resources move a feature.
        kept = np.linspace(0, count - 1, min(count, _HISTORY)).round().astype(int)
        history = features.take(kept, axis=1), complaints.take(kept, axis=1)
        self.add(*history, np.ones(history[1].shape, dtype=bool))

    def add(self, points: Array, complaints: Array, answered: Array) -> None:
        _add(points, complaints, answered, self.center, self.spread, self.answers, self.counts)

    def meet(self, slots: Slots) -> None:
        _meet(*slots, self.center, self.spread, self.pseudo, self.moves, self.users)

    def standardise(self, points: Array, trials: Array) -> Array:
        """(m, P, D) points of users in `trials`, (m,) -> (m, D + 1, P), with a last row of ones."""
        x = np.ones((len(points), points.shape[2] + 1, points.shape[1]))
        np.divide(points - self.center[trials, None], self.spread[trials, None], out=x[:, :-1].mT)
        return x

    def data(
        self, n: int, since: int = 0, stop: int | None = None, *, with_prior: bool = False
    ) -> Data:
        """Trial n's answers from number `since` on, oldest first; then, if asked, the prior."""
        records = self.answers[n, self._rows(n, since, self.counts[n] if stop is None else stop)]
        if with_prior:
            pseudo = self.recent_users(n)
            prior = np.hstack([pseudo, np.tile([0, _PSEUDO_WEIGHT], (len(pseudo), 1))])
            records = np.vstack([records, prior])
        columns = records.T.copy()
        y = columns[-2].copy()
        columns[-2] = 1.0
        return Data(columns[:-1], y, columns[-1])

    def recent_users(self, n: int) -> Array:
        """The points of the pseudo-observations, (up to 32, D)."""
        return self.pseudo[n, : self.users[n]]

    def discount(self, n: int, before: int) -> None:
        """Let the answers before a change count only as a hint of the shape."""
        self.answers[n, self._rows(n, 0, before), -1] *= _AFTER_A_CHANGE

    def state(self) -> dict[str, Array]:
        """Trial 0's answers, oldest first, and the users whom it has met."""
        kept = self.answers[0, self._rows(0, 0, self.counts[0])]
        return {
            "answers.center": self.center[0],
            "answers.spread": self.spread[0],
            "answers.standardised_features": kept[:, :-2],
            "answers.values": kept[:, -2],
            "answers.weights": kept[:, -1],
            "answers.count": self.counts[0],
            **self.users_state(),
        }

    def users_state(self) -> dict[str, Array]:
        return {
            "users.count": self.users[0],
            "users.summed_moves": self.moves[0],
            "users.standardised_at_caps": self.pseudo[0, : self.users[0]],
        }

    def restore(self, state: dict[str, Array]) -> None:
        """The file may come from code that kept more answers, or fewer."""
        size = self.center.shape[1]
        for own, name in (self.center, "answers.center"), (self.spread, "answers.spread"):
            own[0] = finite(name, state[name], (size,))
        self.moves[0] = finite("summed_moves", state["users.summed_moves"], (size,))
        parts = [
            state[f"answers.{name}"] for name in ("standardised_features", "values", "weights")
        ]
        kept = finite("answers", np.column_stack(parts), (-1, size + 2))[-CAPACITY:]
        self.counts[0] = count = whole("answers.count", int(state["answers.count"]), len(kept))
        self.answers[0] = 0.0
        self.answers[0, np.arange(count - len(kept), count) % CAPACITY] = kept
        pseudo = finite("users", state["users.standardised_at_caps"], (-1, size))[:_PSEUDO_COUNT]
        self.pseudo[0, : len(pseudo)] = pseudo
        self.users[0] = state["users.count"] if len(pseudo) == _PSEUDO_COUNT else len(pseudo)

    def _rows(self, n: int, start: int, stop: int) -> Array:
        if start < self.counts[n] - _WINDOW:
            start = max(start, self._oldest(n))
        return np.arange(start, stop) % CAPACITY

    def _oldest(self, n: int) -> int:
        """The number of the oldest answer that is kept."""
        numbers = np.arange(max(self.counts[n] - CAPACITY, 0), self.counts[n])
        y, weights = self.answers[n, numbers % CAPACITY, -2:].T
        numbers, y = numbers[weights > 0], y[weights > 0]  # A restored ring may not be full.
        unusual = numbers[y != np.median(y[-_WINDOW:])]
        needed = unusual[-_ENOUGH] if len(unusual) >= _ENOUGH else numbers[0]
        return int(min(needed, numbers[-_WINDOW:][0]))


@non_allocating
def _add(
    points: Array,
    y: Array,
    answered: Array,
    center: Array,
    spread: Array,
    answers: Array,
    counts: Array,
) -> None:
    trials, users, size = points.shape
    for n in range(trials):
        for s in range(users):
            if answered[n, s]:
                row = answers[n, counts[n] % answers.shape[1]]
                for d in range(size):
                    row[d] = (points[n, s, d] - center[n, d]) / spread[n, d]
                row[size], row[size + 1] = y[n, s], 1.0
                counts[n] += 1


@non_allocating
def _meet(
    x: Array,
    Z: Array,
    caps: Array,
    present: Array,
    center: Array,
    spread: Array,
    pseudo: Array,
    moves: Array,
    users: Array,
) -> None:
    trials, places, size, resources = Z.shape
    for n in range(trials):
        for s in range(places):
            if present[n, s]:
                point = pseudo[n, users[n] % _PSEUDO_COUNT]
                for d in range(size):
                    move = moved(0.0, Z[n, s, d], caps[n, s], resources)
                    point[d] = (x[n, s, d] + move - center[n, d]) / spread[n, d]
                    moves[n, d] += move
                users[n] += 1
