"""Whether a table is a grid, as a measured truth needs."""

import numpy as np

from cora_gym.core.menu import MOST_CHOICES
from cora_gym.logs.log import Log
from cora_gym.utils.checks import Array

_MOST_LEVELS = 200  # of one resource
_LEAST_REPEATED = 0.8  # The share of the rows whose user must have been measured at two choices.
_LEAST_FILLED = 0.8  # The share of the cells that must be there, unless cells are repeated.
_PROBLEM = 'truth = "measured" needs a grid, with each user measured at the same few {}s'
_ADVICE = 'or use truth = "fitted", which needs no grid'


def check_grid(log: Log, prices: Array, user: Array, choice: Array) -> None:
    """`prices`, (C, K), are those of the choices. `user` and `choice`, (n,), are each row's."""
    problem = _PROBLEM.format(log.choice)
    for d, column in zip(log.sets, prices.T, strict=True):
        if d is not None and not 1 < (count := len(np.unique(column))) <= _MOST_LEVELS:
            raise ValueError(
                f"{problem}, but {log.feature_names[d]!r} has {count:,} different value(s), and "
                f"must have 2 to {_MOST_LEVELS}; log the level that was set, {_ADVICE}"
            )
    if len(prices) > MOST_CHOICES:
        raise ValueError(
            f"{problem}, but there are {len(prices):,} combinations of levels, and the limit is "
            f"{MOST_CHOICES:,}; set fewer columns, {_ADVICE}"
        )
    filled, rows = np.unique(user * len(prices) + choice, return_counts=True)
    cells_of_user = np.bincount(filled // len(prices))
    if (cells_of_user[user] > 1).mean() < _LEAST_REPEATED:
        others = np.flatnonzero(log.unset)
        counts = {log.feature_names[d]: len(np.unique(log.features[:, d])) for d in others}
        most = max(counts, key=counts.__getitem__)
        raise ValueError(
            f"{problem}, but {(cells_of_user == 1).sum():,} of the {len(cells_of_user):,} users "
            f"appear at one {log.choice} only. A user is a combination of the other features, and "
            f"{most!r} has {counts[most]:,} values; leave out what varies between repeats, "
            f"{_ADVICE}"
        )
    share = len(filled) / (len(cells_of_user) * len(prices))
    sparse = np.median(rows) < 3 and (share < _LEAST_FILLED or len(cells_of_user) == 1)
    if sparse and log.options is None:  # Each user may have options of their own.
        raise ValueError(
            f"{problem}, but {len(cells_of_user):,} user(s) at {len(prices):,} levels fill "
            f"{share:.0%} of the cells, most with under 3 rows; measure each again, {_ADVICE}"
        )
