"""The truth of a testbed's table, with no model: the rows of each measured cell."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cora_gym.core.levels import Levels
from cora_gym.core.menu import Availability, ListedMenu, by_size
from cora_gym.core.options import OptionMenu
from cora_gym.core.outcome import Outcome
from cora_gym.core.population import Population, UserIndex
from cora_gym.core.ratings import Ratings
from cora_gym.core.truth import Drawn, Truth
from cora_gym.logs.log import Log
from cora_gym.logs.truth.grid import check_grid
from cora_gym.logs.truth.pools import Pools
from cora_gym.utils.checks import Array, require_memory


class Cells:
    """A cell is a user at one option, or at one combination of levels, up to the next.

    Raises ValueError, with the cause, if the table is no grid.

    Attributes:
        rows: (U, C), 0 for a cell that was not measured.
        of_row: (n,), the cell of each of the log's rows, as a place in `rows.flat`.
        prices: (C, K).
        allowed: (U, C), the cells that can be granted: at the file's levels, and up to its caps.
        menu: those cells.
    """

    def __init__(self, log: Log) -> None:
        features, user = Population(log.features, log.unset).distinct()
        self._users, self._sets = UserIndex(features, log.unset), np.array(log.sets)
        prices, choice = _choices(log)
        check_grid(log, prices, user, choice)
        count = len(features) * len(prices)
        ratings = 0 if log.scale is None else log.scale[1] - log.scale[0] + 1
        require_memory((48 + 16 * ratings) * count, "the cells of this table")
        self.of_row = user * len(prices) + choice
        self.rows = np.bincount(self.of_row, minlength=count).reshape(len(features), -1)
        allowed = self._allowed(log, prices)
        self.prices, self.allowed = prices, (self.rows > 0) & allowed
        self._all_levels = None
        if (options := log.options) is None:
            self._all_levels = self._levels(prices, self.rows > 0)
            self.menu: ListedMenu = self._levels(prices[allowed], self.rows[:, allowed] > 0)
        else:
            availability = None if self.rows.all() else self._availability(self.rows > 0)
            self.menu = OptionMenu(prices, options.names, options.features, availability)

    def means(self, values: Array) -> Array:
        """Each cell's mean, (U * C,), of a value for each of the log's rows."""
        sums = np.bincount(self.of_row, values, self.rows.size)
        return np.asarray(sums / np.maximum(self.rows.ravel(), 1))

    def look_up(self, table: Array, features: Any) -> Array:
        return np.asarray(table[self.locate(features)])

    def locate(self, features: Any) -> Array:
        """The cell of each point, (..., D), as a place in `rows.flat`."""
        points, size = np.asarray(features, float), len(self._users.columns)
        if points.shape[-1] != size:
            raise ValueError(f"features has shape {points.shape}, but must be (..., {size})")
        flat, count = points.reshape(-1, size), self.rows.shape[1]
        user = self._users.nearest(flat)
        if (levels := self._all_levels) is None:
            choice = np.clip(np.rint(flat[:, -1]), 0, count - 1).astype(int)
            if len(lacking := np.flatnonzero(self.rows[user, choice] == 0)):
                choice[lacking] = self.menu.cheapest(flat[lacking])[:, -1]  # As they are granted.
        else:
            parts = np.array_split(flat, len(flat) * count // 4_000_000 + 1)
            found = [levels.largest_within(part, part[:, self._sets]) for part in parts]
            choice = np.concatenate(found) % count
        return np.reshape(user * count + choice, points.shape[:-1])

    def _allowed(self, log: Log, prices: Array) -> Array:
        allowed = log.allows(prices)
        if (lacking := ~self.rows[:, allowed].any(axis=1)).any():
            first = zip(log.feature_names, self._users.features[lacking.argmax()], strict=True)
            who = ", ".join(f"{name} = {x:.6g}" for name, x in first if x) or "all features 0"
            raise ValueError(
                f"{lacking.sum():,} of the {len(self.rows):,} users were measured at none of the "
                f"allowed {log.choice}s (the first has {who}); allow more {log.choice}s, or raise "
                "the cap"
            )
        return allowed

    def _availability(self, available: Array) -> Availability:
        return Availability(self._users, self.rows.sum(axis=1) / self.rows.sum(), available)

    def _levels(self, prices: Array, available: Array) -> Levels:
        amounts = tuple(np.unique(column) for column in prices.T)
        full = len(prices) == np.prod([len(each) for each in amounts], dtype=float)
        return Levels(
            amounts, prices, None if full and available.all() else self._availability(available)
        )


def _choices(log: Log) -> tuple[Array, Array]:
    """The prices, (C, K), of the choices that were measured, least first, and each row's, (n,)."""
    if log.options is not None:
        return log.options.prices, log.features[:, -1].astype(int)
    prices, choice = np.unique(log.features[:, np.array(log.sets)], axis=0, return_inverse=True)
    order = by_size(prices)
    return prices[order], np.argsort(order)[choice.ravel()]


def measured_truth(log: Log, cells: Cells) -> Callable[..., Array]:
    """A scenario's `complaint`."""
    if log.outcomes is None:
        return partial(cells.look_up, cells.means(log.complaints))
    if log.scale is None:
        return MeasuredOutcomes(log, cells)
    ratings = range(log.scale[0], log.scale[1] + 1)
    shares = np.column_stack([cells.means(log.outcomes == rating) for rating in ratings])
    return Ratings(partial(cells.look_up, shares), log.scale, log.complaint_ratings)


class MeasuredOutcomes(Truth):
    """An answer is a row of the user's cell. In a cell, the complaints and the worst come first."""

    def __init__(self, log: Log, cells: Cells) -> None:
        self._cells, self._kind, self._rates = cells, log.outcome, cells.means(log.complaints)
        values = log.values(log.outcome)
        order = np.lexsort((-log.outcome.loss(values), -log.complaints, cells.of_row))
        self._pools = Pools(values[order], cells.rows.ravel())

    @property
    def _outcome(self) -> Outcome:
        return self._kind

    def __call__(self, features: Array, **progress: Array) -> Array:
        return self._cells.look_up(self._rates, features)

    def _means(self, features: Array, **progress: Array) -> Array:
        return self._cells.look_up(self._pools.means, features)

    def _draw(self, draws: Array, features: Array, **progress: Array) -> Drawn:
        cells = self._cells.locate(features)
        return Drawn(self._rates[cells], self._pools.draw(cells, draws), self._pools.means[cells])
