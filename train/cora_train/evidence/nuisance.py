"""Cross-fitted predictions of a resource's level, and of the complaint, from the other features.

These are the nuisance functions of double machine learning (Chernozhukov et al., 2018). Boosted
trees find a rule's steps. They are also given regressions' predictions as features, since trees
alone follow a smooth or slanted rule too roughly to tell it from chance.
"""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingRegressor

from cora_gym.logs.truth.boosting import FOLDS
from cora_gym.utils.checks import Array
from cora_gym.utils.threads import one_thread
from cora_train.evidence.regression import (
    Ranks,
    knots_of,
    logistic,
    most_related,
    ramps,
    ridge,
)

_MOST_CURVED, _MOST_CROSSED, _MOST_IN_TREES = 12, 6, 30  # Features; all enter linearly.
_MOST_FOR_NEWTON, _CHUNK = 6000, 50_000  # Rows.


class _Models(NamedTuple):
    """Those that have not seen one fold."""

    rank_weights: Array  # (P, 6), of six regressions of the level
    rank_trees: Any
    odds_weights: Array  # (P,)
    chance_trees: Any


class CrossFit:
    """Fits to each fold's complement. `others` is (n, D), and the other arguments are (n,).

    Attributes:
        rank: each row's level as a rank, from 0 to 1.
        expected_rank: its held-out prediction.
        chances: the held-out prediction of the complaint, which does not know the level.
    """

    def __init__(self, others: Array, level: Array, complaints: Array, fold: Array) -> None:
        self.ranks = Ranks(level)
        self.rank = rank = self.ranks(level)
        self._related = most_related(others, np.column_stack([rank, complaints]), _MOST_IN_TREES)
        self._center, self._scale = others.mean(axis=0), np.maximum(others.std(axis=0), 1e-100)
        pieces = int(np.clip(len(others) ** (1 / 3) / 2, 2, 8))
        self._knots = {d: knots_of(others[:, d], pieces) for d in self._related[:_MOST_CURVED]}
        design, linear = self._design(others), 1 + others.shape[1]
        logarithm = np.log(level) if level.min() > 0 else level
        scales, upper = np.column_stack([rank, level, logarithm]), 1.0 * (rank > 0.5)
        self._models: list[_Models] = []
        for out in (fold == each for each in range(FOLDS)):
            seen = np.flatnonzero(~out)
            few = seen[:: len(seen) // _MOST_FOR_NEWTON + 1]
            weights = np.zeros((design.shape[1], 6))
            weights[:, :3] = ridge(design[seen], scales[seen], 0.1)
            weights[:, 3] = logistic(design[few], upper[few], 0.01)[0]
            weights[:linear, 4] = ridge(design[seen, :linear], level[seen])
            weights[:linear, 5] = logistic(design[few, :linear], upper[few], 0.01)[0]
            inputs = np.column_stack([design @ weights, others[:, self._related]])
            rank_trees = boosted(inputs, rank, out)
            odds = logistic(design[few], complaints[few], 2.0)[0]
            chance_trees = boosted(np.delete(inputs, range(1, 6), axis=1), complaints, out)
            self._models.append(_Models(weights, rank_trees, odds, chance_trees))
        ranks, chances = self._stacks(others, fold)
        self._mixes = ridge(ranks, rank), ridge(chances, complaints)
        self.expected_rank, self.chances = ranks @ self._mixes[0], chances @ self._mixes[1]

    @property
    def free_share(self) -> float:
        """The share of the variance of the level's rank that the other features leave open."""
        return float(np.var(self.rank - self.expected_rank) / self.rank.var())

    @property
    def fixed(self) -> bool:
        """Whether they all but fix it. From few rows a rule is learnt less exactly."""
        return self.free_share < 0.06 + min(20 / len(self.rank), 0.1)

    def predict(self, others: Array, fold: Array) -> tuple[Array, Array]:
        """`expected_rank` and `chances` for any rows, by the models that did not see `fold`."""
        ranks, chances = self._stacks(others, fold)
        return ranks @ self._mixes[0], chances @ self._mixes[1]

    def expect(self, others: Array) -> Array:
        """The rank that the log gave to such users, by the last fold's models."""
        return self.predict(others, np.full(len(others), FOLDS - 1))[0]

    def _stacks(self, others: Array, fold: Array) -> tuple[Array, Array]:
        ranks, chances = np.empty((2, len(others), 2))
        for each, models in enumerate(self._models):
            chosen = np.flatnonzero(fold == each)
            for rows in (chosen[i : i + _CHUNK] for i in range(0, len(chosen), _CHUNK)):
                design = self._design(others[rows])
                inputs = np.hstack([design @ models.rank_weights, others[rows][:, self._related]])
                ranks[rows] = np.column_stack([inputs[:, 0], predict(models.rank_trees, inputs)])
                chances[rows, 0] = expit(design @ models.odds_weights)
                chances[rows, 1] = predict(models.chance_trees, np.delete(inputs, range(1, 6), 1))
        return _stack(ranks), _stack(chances)

    def _design(self, others: Array) -> Array:
        """A constant, each feature, splines of the most related, and products of pairs of these."""
        standard = (others - self._center) / self._scale
        splines = [ramps(others[:, d], knots) - 0.5 for d, knots in self._knots.items()]
        pairs = combinations(standard[:, self._related[:_MOST_CROSSED]].T, 2)
        products = [first * second for first, second in pairs]
        return np.column_stack([np.ones(len(others)), standard, *splines, *products])


def boosted(inputs: Array, target: Array, out: Array) -> Any:
    """Regression trees for the rows that are not `out`; those say when to stop."""
    model = HistGradientBoostingRegressor(
        learning_rate=0.3,
        max_iter=60,
        max_leaf_nodes=12,
        min_samples_leaf=int(np.clip(len(target) // 100, 3, 20)),
        early_stopping=True,
        n_iter_no_change=3,
        tol=2e-4 * target.var(),
        random_state=0,
    )
    with one_thread():
        return model.fit(inputs[~out], target[~out], X_val=inputs[out], y_val=target[out])


def predict(model: Any, inputs: Array) -> Array:
    with one_thread():
        return np.asarray(model.predict(inputs))


def _stack(predictions: Array) -> Array:
    """The design of a least-squares mix (stacking). A regression runs far off for an outlier."""
    return np.column_stack([np.ones(len(predictions)), np.clip(predictions, -0.2, 1.2)])
