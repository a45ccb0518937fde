"""The baseline that needs no agent: choices given at random, whoever the user is."""

from abc import ABC, abstractmethod
from itertools import product
from typing import NamedTuple

import numpy as np

from cora_gym import Scenario
from cora_gym.core.population import Population
from cora_gym.logs.log import Log
from cora_gym.utils.checks import Array
from cora_train.evidence.allocation import best_mix
from cora_train.evidence.given import two_valued
from cora_train.reports.objective import Objective

_MOST_POINTS = 2_000_000  # Pairs of a user and a choice at which a model is evaluated.
_MOST_LEVELS, _MOST_COMBINATIONS = 120, 1000


class Baseline(NamedTuple):
    """A policy that ignores the user."""

    label: Array | str  # one (K,) level for everyone; else an option, or the shares in words
    rate: float  # as the objective's loss
    points: Array  # (m, D), a sample of the users under it


class Mixes(ABC):
    """The best shares of C choices.

    Attributes:
        rates: (C,), the objective's loss if everyone is offered a choice.
        spends: (C, K), what that costs.
    """

    rates: Array
    spends: Array
    _users: Array  # (m, D)

    def best_within(self, total: Array, *, mixed: bool = True) -> Baseline | None:
        """Without `mixed`, everyone is offered the same."""
        return self._solve(self.rates, self.spends, total, mixed)

    def cheapest_for(self, target: float, *, mixed: bool = True) -> Baseline | None:
        cost = (self.spends / np.maximum(self.spends.max(axis=0), 1e-300)).sum(axis=1)
        return self._solve(cost, self.rates[:, None], np.array([target]), mixed)

    def _solve(self, cost: Array, uses: Array, limits: Array, mixed: bool) -> Baseline | None:
        """The least `cost`, (C,), whose mean `uses`, (C, m), are within `limits`, (m,).

        Of equal policies it takes a single choice before a mix, and the first of those.
        """
        fits = (uses <= limits + 1e-9 * abs(limits)).all(axis=1)
        single = np.where(fits, cost, np.inf)
        mix = best_mix(cost[None], uses[None], limits) if mixed else None
        if mix and mix.loss < single.min() - 1e-9 * (np.median(cost) - cost.min() or np.ptp(cost)):
            shares = mix.shares[0]
        elif fits.any():
            shares = 1.0 * (np.arange(len(cost)) == single.argmin())
        else:
            return None
        drawn = np.random.default_rng(0).choice(len(shares), len(self._users), p=shares)
        used = np.flatnonzero(shares).tolist()
        words = " + ".join(f"{100 * shares[i]:.3g}% {self._name(i)}" for i in used)
        label = self._label(used[0]) if len(used) == 1 else words
        return Baseline(label, float(shares @ self.rates), self._give(drawn))

    @abstractmethod
    def _give(self, choices: Array) -> Array:
        """The users, (m, D), after each was offered the choice with this number, (m,)."""

    @abstractmethod
    def _name(self, i: int) -> str:
        """What follows a choice's share in words."""

    def _label(self, i: int) -> Array | str:
        return self._name(i)


class OptionMixes(Mixes):
    """A user who cannot get an option gets their cheapest.

    Attributes:
        reach: (C,), the share of users who can get each.
    """

    def __init__(self, log: Log, world: Scenario, users: Array, objective: Objective) -> None:
        self._menu, count = world.options, len(world.options.names)
        most = max(_MOST_POINTS // count, 200)
        self._users = users[:: len(users) // most + 1]
        self._offer = self._menu.offer(self._users, log.cap)
        kinds, which = Population(users, log.unset).distinct()
        if len(kinds) > most:
            kinds, which = self._users, np.arange(len(self._users))
        shares = np.bincount(which) / len(which)
        self.rates, self.spends = np.empty(count), np.empty((count, len(log.budget)))
        allowed, cheapest = self._menu.offer(kinds, log.cap)
        self.reach = shares @ allowed
        for i in range(count):
            given = self._menu.listed[np.where(allowed[:, i], i, cheapest)]
            self.rates[i] = shares @ objective.losses(world, self._menu.place(kinds, given))
            self.spends[i] = shares @ self._menu.price(given)

    def _give(self, choices: Array) -> Array:
        allowed, cheapest = self._offer
        given = np.where(allowed[np.arange(len(choices)), choices], choices, cheapest)
        return np.asarray(self._menu.place(self._users, self._menu.listed[given]))

    def _name(self, i: int) -> str:
        return str(self._menu.names[i])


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
        pairs = zip(log.sets, log.levels, strict=True)
        if all(d is not None and own is None for d, own in pairs) and not two_valued(log).any():
            # Any level can be set, so each of the `budgets`, (B, K), is a flat level too.
            levels = np.unique(np.vstack([levels, np.minimum(budgets, log.cap)]), axis=0)
        cost = (levels / np.maximum(levels.max(axis=0), 1e-300)).sum(axis=1)
        self._levels = levels[np.argsort(cost, kind="stable")]
        self._own = world.levels if log.truth == "measured" else None
        # Looking a point up in the cells takes time in proportion to their combinations of levels.
        work = len(levels) * (1 + len(self._own.prices) // 50 if self._own else 1)
        self._users = users[:: len(users) // max(_MOST_POINTS // work, 200) + 1]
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
