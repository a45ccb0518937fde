"""Total levels that ignore the user, and what a budget comes on top of."""

from itertools import product

import numpy as np

from cora_gym import Scenario
from cora_gym.logs.log import Log
from cora_gym.utils.checks import Array
from cora_train.evidence.mixes import MOST_POINTS, Mixes, OptionMixes
from cora_train.reports.objective import Objective

_MOST_LEVELS, _MOST_COMBINATIONS = 120, 1000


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


def best_mixes(
    log: Log, world: Scenario, users: Array, totals: Array, objective: Objective
) -> Mixes:
    """The policies that ignore who these (n, D) users are, to be asked about `totals`, (B, K)."""
    if log.options is None:
        return FlatLevels(log, world, users, totals, objective)
    return OptionMixes(log, world, users, objective)


class FlatLevels(Mixes):
    """The choices are total levels.

    A user who was not measured at a level gets their own one below. `already_given` must be known.
    """

    def __init__(
        self, log: Log, world: Scenario, users: Array, budgets: Array, objective: Objective
    ) -> None:
        self._log, self._columns = log, abs(log.coefficients).argmax(axis=0)
        most = min(_MOST_LEVELS, int(_MOST_COMBINATIONS ** (1 / len(log.budget)) + 1e-9))
        axes = [self._choices(k, users, most) for k in range(len(log.budget))]
        levels = np.array(list(product(*axes)))
        if all(d is not None and own is None for d, own in zip(log.sets, log.levels, strict=True)):
            # Any level can be set, so each of the `budgets`, (B, K), is a flat level too.
            levels = np.unique(np.vstack([levels, np.minimum(budgets, log.cap)]), axis=0)
        cost = (levels / np.maximum(levels.max(axis=0), 1e-300)).sum(axis=1)
        self._levels = levels[np.argsort(cost, kind="stable")]
        self._own = world.levels if log.truth == "measured" else None
        # Looking a point up in the cells takes time in proportion to their combinations of levels.
        work = len(levels) * (1 + len(self._own.prices) // 50 if self._own else 1)
        self._users = users[:: len(users) // max(MOST_POINTS // work, 200) + 1]
        self.rates, self.spends = np.empty(len(levels)), self._levels.copy()
        for i in range(len(levels)):
            points = self._give(np.full(len(self._users), i))
            self.rates[i] = objective.losses(world, points).mean()
            if self._own:
                self.spends[i] = points[:, self._columns].mean(axis=0)

    def _name(self, i: int) -> str:
        return "at " + ":".join(f"{each:,.6g}" for each in self._levels[i])

    def _label(self, i: int) -> Array:
        return np.asarray(self._levels[i])

    def _give(self, choices: Array) -> Array:
        points, levels = self._users.copy(), self._levels[choices]
        if self._own:
            levels = self._own.round_down(points, levels)
        points[:, self._columns] = levels * self._log.coefficients.max(axis=0)
        return points

    def _choices(self, k: int, users: Array, most: int) -> Array:
        """The levels that can be set; else those in the log, where the model rests on rows."""
        log, d = self._log, self._columns[k]
        values = np.unique(users[:, d]) / log.coefficients[d, k]
        if log.sets[k] is not None:
            values = np.union1d(values, log.floor[k]) if (own := log.levels[k]) is None else own
            values = values[(values >= log.floor[k]) & (values <= log.cap[k])]
        return np.asarray(
            values[np.unique(np.linspace(0, len(values) - 1, most).round().astype(int))]
        )
