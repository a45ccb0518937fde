"""Options given at random, whoever the user is: the baseline that needs no agent."""

import numpy as np
from scipy.optimize import linprog

from cora_gym import Scenario
from cora_gym.core.population import Population
from cora_gym.logs.log import Log
from cora_gym.utils.checks import Array
from cora_train.evidence.flat import MOST_POINTS, Baseline
from cora_train.reports.objective import Objective


class Mixes:
    """Each option's score if everyone is offered it, and the best shares of them.

    A user who cannot get an option gets their cheapest.

    Attributes:
        rates: (C,), as the objective's loss.
        reach: (C,), the share of users who can get it.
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
        self.rates, self._spends = np.empty(count), np.empty((count, len(log.budget)))
        allowed, cheapest = self._menu.offer(kinds, log.cap)
        self.reach = shares @ allowed
        for i in range(count):
            given = self._menu.listed[np.where(allowed[:, i], i, cheapest)]
            self.rates[i] = shares @ objective.losses(world, self._menu.place(kinds, given))
            self._spends[i] = shares @ self._menu.price(given)

    def best_within(self, total: Array) -> Baseline | None:
        return self._solve(self.rates, self._spends.T, total)

    def cheapest_for(self, target: float) -> Baseline | None:
        cost = (self._spends / np.maximum(self._spends.max(axis=0), 1e-300)).sum(axis=1)
        return self._solve(cost, self.rates[None], np.array([target]))

    def _solve(self, cost: Array, uses: Array, limits: Array) -> Baseline | None:
        """The mix with the least `cost`, (C,), whose mean `uses`, (m, C), are within `limits`."""
        # The solver's tolerances are absolute, so all is scaled to about 1.
        sizes = np.where(limits, abs(limits), np.maximum(abs(uses).max(axis=1), 1e-300))
        found = linprog(
            (cost - cost.min()) / (np.median(cost) - cost.min() or np.ptp(cost) or 1),
            A_ub=uses / sizes[:, None],
            b_ub=limits / sizes,
            A_eq=np.ones((1, len(cost))),
            b_eq=[1],
        )
        if found.x is None or not found.success:
            return None
        shares = np.where(found.x > 1e-7, found.x, 0)
        shares /= shares.sum()
        rate, spend = float(shares @ self.rates), shares @ self._spends
        return Baseline(self._label(shares), rate, spend, self._points(shares))

    def _label(self, shares: Array) -> str:
        names, used = self._menu.names, np.flatnonzero(shares)
        if len(used) == 1:
            return str(names[used[0]])
        return " + ".join(f"{100 * shares[i]:.3g}% {names[i]}" for i in used)

    def _points(self, shares: Array) -> Array:
        (allowed, cheapest), count = self._offer, len(self._users)
        drawn = np.random.default_rng(0).choice(len(shares), count, p=shares)
        given = self._menu.listed[np.where(allowed[np.arange(count), drawn], drawn, cheapest)]
        return np.asarray(self._menu.place(self._users, given))
