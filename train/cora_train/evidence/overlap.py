"""Overlap: whether the log has like users at the level, or with the option, that a user gets."""

import numpy as np
from sklearn.ensemble import RandomForestClassifier

from cora_gym.logs.log import Log
from cora_gym.utils.checks import Array
from cora_train.evidence.nuisance import CrossFit
from cora_train.evidence.regression import knots_of, standardised
from cora_train.evidence.verdict import split

_CALIPER = 0.05  # In ranks of the level.
_ROWS_IN_STRATUM, _MOST_STRATA = 200, 20
_MOST_BANDS, _FEWEST_IN_LEAF = 20, 50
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

    A random forest estimates the propensity of each option, or of bands of them by price.
    """

    def __init__(self, log: Log, rows: Array) -> None:
        self._log = log
        number, others = split(log, 0, rows)
        logged = np.unique(number)
        self._edges = logged[:: len(logged) // (_MOST_BANDS + 1) + 1][1:]
        band = np.digitize(number, self._edges)
        self._shares = np.bincount(band) / len(band)
        # The forest works in single precision, so it gets standardised features.
        self._forest = RandomForestClassifier(
            n_estimators=10,
            min_samples_leaf=max(_FEWEST_IN_LEAF, 10 * len(self._shares)),
            max_features=None,
            random_state=0,
        ).fit(standardised(others), band)
        self._center, self._scale = others.mean(axis=0), np.maximum(others.std(axis=0), 1e-100)

    def __call__(self, points: Array) -> Array:
        number, others = split(self._log, 0, points)
        band = np.digitize(number, self._edges)
        chances = self._forest.predict_proba((others - self._center) / self._scale)
        return np.asarray(chances[np.arange(len(band)), band] < _RARE * self._shares[band])
