"""The baseline that needs no agent: choices given at random, whoever the user is."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from cora_gym import Scenario
from cora_gym.core.population import Population
from cora_gym.logs.log import Log
from cora_gym.utils.checks import Array
from cora_train.reports.objective import Objective

MOST_POINTS = 2_000_000  # Pairs of a user and a choice at which a model is evaluated.


class Baseline(NamedTuple):
    """A policy that ignores the user."""

    label: Array | str  # one (K,) level for everyone; else an option, or the shares in words
    rate: float  # as the objective's loss
    spend: Array  # (K,)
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
        return self._solve(self.rates, self.spends.T, total, mixed)

    def cheapest_for(self, target: float, *, mixed: bool = True) -> Baseline | None:
        cost = (self.spends / np.maximum(self.spends.max(axis=0), 1e-300)).sum(axis=1)
        return self._solve(cost, self.rates[None], np.array([target]), mixed)

    def _solve(self, cost: Array, uses: Array, limits: Array, mixed: bool) -> Baseline | None:
        shares = (best_shares if mixed else _best_single)(cost, uses, limits)
        if shares is None:
            return None
        drawn = np.random.default_rng(0).choice(len(shares), len(self._users), p=shares)
        used = np.flatnonzero(shares).tolist()
        words = " + ".join(f"{100 * shares[i]:.3g}% {self._name(i)}" for i in used)
        label = self._label(used[0]) if len(used) == 1 else words
        return Baseline(label, float(shares @ self.rates), shares @ self.spends, self._give(drawn))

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
        most = max(MOST_POINTS // count, 200)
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


def best_shares(cost: Array, uses: Array, limits: Array) -> Array | None:
    """The shares with the least `cost`, (C,), whose mean `uses`, (m, C), are within `limits`.

    They are those of a single choice where no mix is better, and None where the limits are too low.
    """
    # The solver's tolerances are absolute, so all is scaled to about 1.
    sizes = np.where(limits, abs(limits), np.maximum(abs(uses).max(axis=1), 1e-300))
    scaled = (cost - cost.min()) / (np.median(cost) - cost.min() or np.ptp(cost) or 1)
    found = linprog(scaled, uses / sizes[:, None], limits / sizes, np.ones((1, len(cost))), [1])
    single = _best_single(cost, uses, limits)
    if found.x is None or (single is not None and (single - found.x) @ scaled <= 1e-9):
        return single
    shares = np.where(found.x > 1e-7, found.x, 0)
    return np.asarray(shares / shares.sum())


def _best_single(cost: Array, uses: Array, limits: Array) -> Array | None:
    """As `best_shares`, with no mixing. Of equal choices it takes the first."""
    fits = (limits + 1e-9 * abs(limits) >= uses.T).all(axis=1)
    best = np.where(fits, cost, np.inf).argmin()
    return 1.0 * (np.arange(len(cost)) == best) if fits.any() else None
