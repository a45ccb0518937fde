"""The truth of a testbed's table, with no model: the share of complaints in each measured cell."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cora_gym.core.levels import Levels
from cora_gym.core.menu import MOST_CHOICES, Availability, by_size
from cora_gym.core.population import Population, UserIndex
from cora_gym.logs.log import Log
from cora_gym.utils.checks import Array, require_memory

_MOST_LEVELS = 200  # of one resource
_LEAST_REPEATED = 0.8  # The share of the rows whose user must have been measured at two levels.
_LEAST_FILLED = 0.8  # The share of the cells that must be there, unless cells are repeated.
_ADVICE = 'or use truth = "fitted", which needs no grid'


@dataclass(frozen=True, eq=False)
class MeasuredTruth:
    """A cell is a user at one combination of levels. Between cells, the one below counts."""

    cells: Levels
    users: UserIndex
    sets: Array  # (K,), the feature that each resource is
    rows: Array  # (U, C), 0 for a cell that was not measured
    rates: Array  # (U, C)
    ratings: Array | None  # (U, C, R), the share of each rating, lowest first

    def __call__(self, features: Any) -> Array:
        return np.asarray(self.rates[self.locate(features)])

    def rating_shares(self, features: Any) -> Array:
        assert self.ratings is not None
        return np.asarray(self.ratings[self.locate(features)])

    def locate(self, features: Any) -> tuple[Array, Array]:
        """The user and the cell of each point."""
        points = np.asarray(features, float)
        if points.shape[-1] != len(self.users.columns):
            raise ValueError(
                f"features has shape {points.shape}, but must be (..., {len(self.users.columns)})"
            )
        flat = points.reshape(-1, points.shape[-1])
        parts = np.array_split(flat, len(flat) * len(self.cells.prices) // 4_000_000 + 1)
        cells = np.concatenate(
            [self.cells.largest_within(part, part[:, self.sets]) for part in parts]
        )
        return self.users.nearest(points), cells.reshape(points.shape[:-1])


def population(log: Log) -> Population:
    return Population(log.features, ~np.isin(np.arange(len(log.lower)), np.array(log.sets)))


def measured_truth(log: Log) -> MeasuredTruth:
    """Raises ValueError, with the cause, if the table is no grid."""
    everyone, sets = population(log), np.array(log.sets)
    features, user = everyone.distinct()
    options, cell = np.unique(log.features[:, sets], axis=0, return_inverse=True)
    order = by_size(options)
    options, cell = options[order], np.argsort(order)[cell.ravel()]
    _check_grid(log, options, user, cell)
    shape = len(features), len(options)
    count = 0 if log.scale is None else log.scale[1] - log.scale[0] + 1
    require_memory((32 + 16 * count) * shape[0] * shape[1], "the cells of this table")
    rows, complaints = (
        np.bincount(user * shape[1] + cell, weights, shape[0] * shape[1]).reshape(shape)
        for weights in (None, log.complaints)
    )
    users = UserIndex(features, everyone.unset)
    cells = _levels(options, users, rows.sum(axis=1) / len(user), rows > 0)
    ratings = None
    if log.ratings is not None and log.scale is not None:
        ratings = np.zeros((*shape, count))
        np.add.at(ratings, (user, cell, (log.ratings - log.scale[0]).astype(int)), 1)
        ratings /= np.maximum(rows, 1)[..., None]
    truth = MeasuredTruth(cells, users, sets, rows, complaints / np.maximum(rows, 1), ratings)
    measured_levels(log, truth)
    return truth


def measured_levels(log: Log, truth: MeasuredTruth) -> Levels:
    """The cells that can be granted: those at the scenario file's levels, up to its caps."""
    options = truth.cells.prices
    allowed = (options <= log.cap * (1 + 1e-9)).all(axis=1)
    for column, levels in zip(options.T, log.levels, strict=True):
        allowed &= levels is None or np.isin(column, levels)
    available = truth.rows[:, allowed] > 0
    if (lacking := ~available.any(axis=1)).any():
        first = zip(log.feature_names, truth.users.features[lacking.argmax()], strict=True)
        who = [
            f"{n} = {x:.6g}"
            for (n, x), u in zip(first, truth.users.columns, strict=True)
            if u and x
        ]
        raise ValueError(
            f"{lacking.sum():,} of the {len(available):,} users were measured at none of the "
            f"allowed levels (the first has {', '.join(who) or 'all features 0'}); allow more "
            "levels, or raise the cap"
        )
    shares = truth.rows.sum(axis=1) / truth.rows.sum()
    return _levels(options[allowed], truth.users, shares, available)


def _levels(options: Array, users: UserIndex, shares: Array, available: Array) -> Levels:
    amounts = tuple(np.unique(column) for column in options.T)
    if available.all() and len(options) == np.prod([len(each) for each in amounts], dtype=float):
        return Levels(amounts, options)
    return Levels(amounts, options, Availability(users, shares, available))


def _check_grid(log: Log, options: Array, user: Array, cell: Array) -> None:
    problem = 'truth = "measured" needs a grid, with each user measured at the same few levels'
    for d, column in zip(np.array(log.sets), options.T, strict=True):
        if not 1 < (count := len(np.unique(column))) <= _MOST_LEVELS:
            raise ValueError(
                f"{problem}, but {log.feature_names[d]!r} has {count:,} different value(s), and "
                f"must have 2 to {_MOST_LEVELS}; log the level that was set, {_ADVICE}"
            )
    if len(options) > MOST_CHOICES:
        raise ValueError(
            f"{problem}, but there are {len(options):,} combinations of levels, and the limit is "
            f"{MOST_CHOICES:,}; set fewer columns, {_ADVICE}"
        )
    filled, rows = np.unique(user * len(options) + cell, return_counts=True)
    cells_of_user = np.bincount(filled // len(options))
    if (cells_of_user[user] > 1).mean() < _LEAST_REPEATED:
        others = [d for d in range(len(log.lower)) if d not in log.sets]
        counts = {log.feature_names[d]: len(np.unique(log.features[:, d])) for d in others}
        most = max(counts, key=counts.__getitem__)
        raise ValueError(
            f"{problem}, but {(cells_of_user == 1).sum():,} of the {len(cells_of_user):,} users "
            f"appear at one level only. A user is a combination of the other features, and "
            f"{most!r} has {counts[most]:,} values; leave out what varies between repeats, "
            f"{_ADVICE}"
        )
    share = len(filled) / (len(cells_of_user) * len(options))
    if np.median(rows) < 3 and (share < _LEAST_FILLED or len(cells_of_user) == 1):
        raise ValueError(
            f"{problem}, but {len(cells_of_user):,} user(s) at {len(options):,} levels fill "
            f"{share:.0%} of the cells, most with under 3 rows; measure each again, {_ADVICE}"
        )
