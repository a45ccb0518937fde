"""All that the agent has seen: users, answers, and where its allocations took users."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from cora_gym import Observation, Problem
from cora_gym.core.answers import Answers
from cora_gym.utils.checks import Array

_ENOUGH_USERS = 300  # Until so many have come, those of the history make up the number.
_FEW_USERS = 100  # With too short a history, Gaussian users make up this number.
_ENOUGH_HISTORY, _LINEAR_RANGE = 30, 4.0


class Users(NamedTuple):
    features: Array  # (n, D)
    coefficients: Array  # (n, D, K)
    caps: Array  # (n, K)

    @classmethod
    def of(cls, view: Observation) -> "Users":
        """Those who are waiting."""
        here = view.present
        return cls(view.features[here], view.coefficients[here], view.caps[here])

    def take(self, rows: Array) -> "Users":
        return Users(*(part[rows] for part in self))


class Table:
    """Columns of arrays that grow by rows."""

    def __init__(self) -> None:
        self._blocks: list[tuple[Array, ...]] = []
        self.rows = 0

    def add(self, *columns: Array) -> None:
        self._blocks.append(tuple(np.array(each) for each in columns))
        self.rows += len(columns[0])

    def read(self) -> tuple[Array, ...]:
        self._blocks = [tuple(map(np.concatenate, zip(*self._blocks, strict=True)))]
        return self._blocks[0]


class Experience:
    def __init__(self, problem: Problem, history: Answers) -> None:
        self.problem, self._history = problem, history.features
        self.measures = sorted(problem.outcome.measures, key=lambda each: each != problem.goal)
        self.users, self.answers, self.moves = Table(), Table(), Table()
        self._center, self._scale = problem.feature_center, problem.feature_scale
        if len(self._history) >= _ENOUGH_HISTORY:
            # Quantiles, since a feature may have a long tail.
            low, self._center, high = np.quantile(self._history, [0.1, 0.5, 0.9], axis=0)
            spread = (high - low) / 2.56
            self._scale = np.where(spread > 1e-6 * self._scale, spread, self._scale)
        self.add_answers(history, 0.0)

    def standardise(self, features: Array) -> Array:
        """In spreads from the centre, and on a logarithmic scale far from it."""
        scores = ((features - self._center) / self._scale).astype(np.float32)
        inner = scores.clip(-_LINEAR_RANGE, _LINEAR_RANGE)
        return np.asarray(inner + np.arcsinh(scores - inner))

    def add_answers(self, answers: Answers, progress: float) -> None:
        """With a column for each of the `measures`, of which the objective's is the first."""
        values = [answers.values(measure) for measure in self.measures]
        times = np.full(len(answers.complaints), progress)
        self.answers.add(answers.features, times, np.column_stack(values))

    def population(self, rng: np.random.Generator) -> Users:
        """The users to simulate. One who has not come borrows Z and caps from the most similar."""
        seen = Users(*self.users.read())
        earlier = self._history[: max(_ENOUGH_USERS - self.users.rows, 0)]
        if (missing := _FEW_USERS - self.users.rows - len(earlier)) > 0:
            center, scale = self.problem.feature_center, self.problem.feature_scale
            earlier = np.vstack([earlier, rng.normal(center, scale, (missing, len(center)))])
        if not len(earlier):
            return seen
        # The history keeps the levels and options that users got, where an arriving user has 0.
        earlier = earlier * ((self.problem.feature_center != 0) | seen.features.any(axis=0))
        nearest = KDTree(self.standardise(seen.features)).query(self.standardise(earlier))[1]
        borrowed = seen.take(np.asarray(nearest))._replace(features=earlier)
        return Users(*map(np.concatenate, zip(seen, borrowed, strict=True)))
