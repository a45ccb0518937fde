"""How much of each resource the users of a log were given."""

import numpy as np

from cora_gym.logs.log import Log
from cora_gym.utils.checks import Array


def own_column(log: Log, k: int) -> int | None:
    """The feature that counts how much of resource k a user has, if there is just one."""
    moved = np.flatnonzero(log.coefficients[:, k])
    alone = len(moved) == 1 and np.count_nonzero(log.coefficients[moved[0]]) == 1
    return int(moved[0]) if alone and log.coefficients[moved[0], k] > 0 else None


def already_given(log: Log) -> Array:
    """(K,): what a budget comes on top of. 0 for a level or a price, NaN if it is unknown."""
    given = np.full(len(log.budget), np.nan)
    for k in range(len(given)):
        if log.sets[k] is not None or log.options is not None:
            given[k] = 0.0
        elif (d := own_column(log, k)) is not None and log.features[:, d].mean() > 0:
            given[k] = log.features[:, d].mean() / log.coefficients[d, k]
    return given


def spent(log: Log, features: Array) -> Array:
    """(n, K): what these rows of the log would cost a budget. No row has had a top-up."""
    if log.options is not None:
        return np.asarray(log.options.prices[features[:, -1].astype(int)])
    return np.column_stack(
        [np.zeros(len(features)) if d is None else features[:, d] for d in log.sets]
    )


def two_valued(log: Log) -> Array:
    """(K,): the resources that can be set to any amount, although the log has only two.

    These may be a yes or no. The model is a straight line between the two, so a mix does as well
    as any amount between them.
    """
    return np.array(
        [
            d is not None and levels is None and len(np.unique(log.features[:, d])) == 2
            for d, levels in zip(log.sets, log.levels, strict=True)
        ]
    )
