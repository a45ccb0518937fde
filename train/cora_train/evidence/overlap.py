"""Overlap: whether the log has like users at the level, or with the option, that a user gets."""

import numpy as np
from scipy.stats import chi2
from sklearn.tree import DecisionTreeClassifier

from cora_gym.logs.log import Log
from cora_gym.utils.checks import Array
from cora_train.evidence.nuisance import CrossFit
from cora_train.evidence.regression import knots_of

NOTABLE = 0.05  # Share of users without like rows.
_CALIPER = 0.05  # In ranks of the level.
_ROWS_IN_STRATUM, _MOST_STRATA = 200, 20
_MOST_BANDS, _FEWEST_IN_LEAF = 50, 10
_SIGNIFICANCE = 1e-5  # Of a split of the users. Many splits are tried.
_RARE = 0.1  # Like users got the option this much as often as all users did.


def lacks_like_rows(fit: CrossFit, level: Array, others: Array) -> Array:
    """(m,) flags. Users are alike if the log would have given them about the same level.

    That is stratification on the propensity function (Imai and van Dyk, 2004). A user has like rows
    if two rows of their stratum, and one in 200, are near their level, and if some row is as far
    from its expected level as they are.
    """
    strata = int(np.clip(len(fit.rank) // _ROWS_IN_STRATUM, 1, _MOST_STRATA))
    edges = knots_of(fit.expected_rank, strata)[1:-1]
    rank, expected = fit.ranks(level), fit.expect(others)
    # Strata lie 2 apart on one axis, so that one search serves them all.
    rows = np.sort(2 * np.digitize(fit.expected_rank, edges) + fit.rank)
    places = 2 * np.digitize(expected, edges) + rank
    near = np.searchsorted(rows, places + _CALIPER) - np.searchsorted(rows, places - _CALIPER)
    low, high = np.quantile(fit.rank - fit.expected_rank, [0.001, 0.999])
    far = (rank - expected < low - _CALIPER) | (rank - expected > high + _CALIPER)
    return np.asarray(far | (near < max(2, len(rows) / strata / 200)))


class OptionOverlap:
    """Flags the points, (m, D), whose option like users hardly ever got.

    Users are alike if the log gave them the same options: a decision tree predicts the option, or
    its band by price, and splits only where a likelihood-ratio test shows a difference.

    Attributes:
        lacking: (C,), for each option the share of users who are flagged.
    """

    def __init__(self, log: Log, rows: Array) -> None:
        self._unset, count = log.unset, int(log.upper[-1]) + 1
        users, option = rows[:, self._unset], rows[:, -1].astype(int)
        self._center, self._scale = users.mean(axis=0), np.maximum(users.std(axis=0), 1e-100)
        bands = min(count, _MOST_BANDS)
        least_bits = chi2.isf(_SIGNIFICANCE, bands - 1) / (2 * np.log(2))
        self._tree = DecisionTreeClassifier(
            criterion="entropy",
            min_samples_leaf=_FEWEST_IN_LEAF,
            min_impurity_decrease=least_bits / len(rows),
            random_state=0,
        ).fit(self._inputs(rows), option * bands // count)
        self._leaves, stratum = np.unique(self._tree.apply(self._inputs(rows)), return_inverse=True)
        counts = np.zeros((len(self._leaves), count))
        np.add.at(counts, (stratum, option), 1)
        shares = counts.sum(axis=1) / len(rows)
        self._rare = counts < _RARE * np.outer(shares, counts.sum(axis=0))
        self.lacking = shares @ self._rare

    def __call__(self, points: Array) -> Array:
        return np.asarray(self._rare[self.strata(points), points[:, -1].astype(int)])

    def strata(self, points: Array) -> Array:
        """(m,): the same number for users who are alike."""
        return np.asarray(np.searchsorted(self._leaves, self._tree.apply(self._inputs(points))))

    def _inputs(self, points: Array) -> Array:
        """The tree works in single precision, and needs a column even if users have none."""
        standard = (points[:, self._unset] - self._center) / self._scale
        return np.column_stack([standard, np.zeros(len(points))])
