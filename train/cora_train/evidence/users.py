"""Which rows of a log are one user's, and so not independent."""

from typing import NamedTuple

import numpy as np

from cora_gym.core.outcome import Outcome
from cora_gym.logs.log import Log
from cora_gym.logs.truth.boosting import Folds
from cora_gym.utils.checks import Array

_FEWEST_USERS, _LARGEST_SHARE = 15, 0.2


class Rows(NamedTuple):
    features: Array  # (n, D)
    answers: Array  # (n,), as losses
    users: Array  # (n,), from 0 up
    fold: Array  # (n,)


def recurring_users(traits: Array) -> Array | None:
    """Codes, (n,), for rows that share the features which no resource moves; None if few do.

    Where some features change from visit to visit, the others are known by repeating their values
    although most values between these never occur.
    """
    values = [np.unique(column) for column in traits.T]
    if not any(len(each) >= _FEWEST_USERS for each in values):
        return None  # Such as the levels of a text column, which new users will have too.
    sparse = [
        _FEWEST_USERS <= len(each) <= len(traits) / 2
        and np.median(np.diff(each)) > 2.5 * np.diff(each).min()
        for each in values
    ]
    for columns in (traits[:, sparse], traits):
        codes = np.zeros(len(traits), int)
        for column in columns.T:
            distinct, inverse = np.unique(column, return_inverse=True)
            codes = np.unique(codes * len(distinct) + inverse, return_inverse=True)[1]
        sizes = np.bincount(codes)
        if len(sizes) <= len(codes) / 2 and sizes.max() <= _LARGEST_SHARE * len(codes):
            return codes
    return None


def detected_users(log: Log, features: Array) -> Array | None:
    """Codes for these rows of a log, where it names no users but seems to repeat them."""
    own = (log.directions == 0) & ~log.of_option
    return recurring_users(features[:, own]) if log.users is None else None


def all_rows(log: Log, folds: Folds, goal: Outcome, most: int) -> Rows:
    """Up to `most` rows, also from beyond the sample of `folds`. A user keeps their fold."""
    rows = np.random.default_rng(0).permutation(len(log.features))[:most]
    user = np.arange(len(log.features)) if log.users is None else log.users
    fold = np.zeros(user.max() + 1, int)
    fold[user[folds.rows]] = folds.fold
    features = log.features[rows]
    if (users := detected_users(log, features)) is None:
        users = np.unique(user[rows], return_inverse=True)[1]
    return Rows(features, goal.loss(log.values(goal)[rows]), users, fold[user[rows]])
