"""Prices that spend the budget left over the time left: dual mirror descent, re-aimed each slot."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cora_agents.adaptive import forecast
from cora_agents.planning.slots import Model, Slots
from cora_gym import Observation, Problem
from cora_gym.utils.checks import Array, finite
from cora_gym.utils.jit import non_allocating

# What is saved or overspent is made up within this many slots, or by the end if that is sooner.
# So far from the end the horizon does not matter, and a live allocator needs none.
_WINDOW = 2000
_PLANS = 60  # The times in a horizon that it looks ahead.
# A calm start may be followed by a rush. So at first there is a reserve price: this share of the
# mean return on what is spent. It costs little, since what it holds back would gain little.
_RESERVE, _RESERVE_FADING, _MEMORY = 0.35, 3.0, 200
_CALM = 0.2  # The share who complain with nothing. From twice this, there is no reserve price.
_FREE = -4.0  # The log price that stands for 0, so that a price is never far to climb back.
_DEAREST, _NOTHING = 12.0, 0.999 * math.exp(_FREE)
_SCARCE = 0.25  # The price of a large allocation, in complaints, from which scarcity is 1.
_BUDGET, _FLOOR, _SPARE, _UNIT = range(4)  # The rows of the limits.


class Quote(NamedTuple):
    """What holds for one slot."""

    pace: Array  # (N, K): what a slot may spend on average, above the floors
    prices: Array  # (N, K)
    reach: Array  # (N, 1, K): the most that could be worth giving a user
    scarcity: Array  # (N,): from 0 if all is free, to 1


class Pacing:
    def __init__(self, problem: Problem, trials: int) -> None:
        self._problem, resources = problem, len(problem.budget)
        # Floors are spent whatever the prices are, so amounts count from there.
        floor = problem.places * problem.floor
        scale = np.where(problem.slot_scale > floor, problem.slot_scale - floor, 1.0)
        spare = np.maximum(problem.budget - floor, 1e-9 * scale)
        # The size of a large allocation. A cap far above the budget says nothing about that.
        self._limits = np.array([problem.budget, floor, spare, np.minimum(scale, 20 * spare)])
        self.log_prices = np.zeros((trials, resources))  # In complaints for a unit.
        self.clocks = np.zeros_like(self.log_prices)  # The t in each price's step size.
        self.slot = 0
        # Moving averages of the expected complaints with nothing and as served, and of each spend.
        self._returns = np.zeros((trials, 2 + resources))
        self._forecast = forecast.Forecast(problem, trials)
        self._varying = np.zeros(trials, bool)  # Whether the prices come from the forecast.
        pace, prices, reach = np.zeros((3, trials, resources))
        self._quote = Quote(pace, prices, reach[:, None].copy(), np.zeros(trials))

    def quote(self, view: Observation) -> Quote:
        """The next call reuses its arrays."""
        state = self._limits, self._problem.places, self.log_prices, self._varying
        _quote(view.budget_left, view.slots_left, *state, *self._quote)
        return self._quote

    def note(self, slots: Slots, slots_left: int) -> bool:
        """Keep the users for the forecast. True if it is time to look ahead."""
        horizon = self._problem.horizon
        if self.slot % self._forecast.stride == 0:
            self._forecast.note(slots)
        every = max(horizon // (_PLANS * (4 if slots_left * 15 < horizon else 1)), 10)
        return self.slot > 0 and self.slot % every == 0

    def look_ahead(
        self, searchable: Callable[[Slots], Slots], model: Model, view: Observation, gradual: bool
    ) -> Iterator[None]:
        """Test whether the users vary over time, and if so, plan for it.

        It works as it is iterated. If `gradual`, each step is short enough for a live call.
        """
        past, slots_left = self._forecast, int(view.slots_left[0])
        *_, spare, unit = self._limits
        for n in range(len(self._varying)):

            def own(points: Array, rows: Array, n: int = n) -> Array:
                return model(points, np.full(len(rows), n))

            seen = past.past(n)
            yield
            untouched = searchable(seen).features.reshape(1, seen.present.size, -1)
            needs = (own(untouched, np.zeros(1)).reshape(seen.present.shape) * seen.present).sum(1)
            yield
            if varying := forecast.varies(needs):
                yield
                sample = searchable(seen.take(past.like_the_future(needs, slots_left)))
                self._varying[n] = True  # The pace then spreads savings over all the time left.
                pace, prices = (part[n].copy() for part in self.quote(view)[:2])
                found = yield from past.solve(own, sample, prices, pace, gradual)
                level = found * unit * pace / spare
                self.log_prices[n] = np.log(level + _NOTHING).clip(_FREE, _DEAREST)
            self._varying[n] = varying

    def update(self, allocation: Array, untouched: Array, losses: Array) -> None:
        """For the last quote's slot, with its expected complaints, (N,), before and after."""
        self.slot += 1
        reserve = _RESERVE * math.exp(-((_RESERVE_FADING * self.slot / self._problem.horizon) ** 2))
        seen = (1 - (1 - 1 / _MEMORY) ** self.slot) * self._problem.places
        state = self._limits, self._varying, self._returns, self.clocks, self.log_prices
        _descend(allocation, untouched, losses, *self._quote[:2], reserve, seen, *state)

    def state(self) -> dict[str, Array]:
        past = self._forecast.past(0)._asdict()
        return {
            "prices.log_prices": self.log_prices[0],
            "prices.clocks": self.clocks[0],
            "prices.slot": np.array(self.slot, np.int64),
            "prices.returns": self._returns[0],
            "prices.varying": self._varying[0],
            **{f"users.past_{name}": part for name, part in past.items()},
        }

    def restore(self, state: dict[str, Array]) -> None:
        for own, name in (self.log_prices, "prices.log_prices"), (self.clocks, "prices.clocks"):
            own[0] = finite(name, state[name], own.shape[1:])
        self.slot, self._varying[0] = int(state["prices.slot"]), state.get("prices.varying", False)
        if "users.past_present" in state:
            self._returns[0] = finite("returns", state["prices.returns"], self._returns.shape[1:])
            self._forecast.restore(Slots(*(state[f"users.past_{name}"] for name in Slots._fields)))


@non_allocating
def _quote(
    budget_left: Array,
    slots_left: Array,
    limits: Array,
    places: int,
    log_prices: Array,
    varying: Array,
    pace: Array,
    prices: Array,
    reach: Array,
    scarcity: Array,
) -> None:
    for n in range(len(prices)):
        window, dearest = slots_left[n] if varying[n] else min(slots_left[n], _WINDOW), 0.0
        for k in range(prices.shape[1]):
            budget, floor = limits[_BUDGET, k], limits[_FLOOR, k]
            spare, unit = limits[_SPARE, k], limits[_UNIT, k]
            saved = budget_left[n, k] - budget * slots_left[n]
            pace[n, k] = now = max(budget - floor + saved / window, 0.01 * spare)
            # A change of pace acts at once, since near the end there is no time to descend.
            level = (math.exp(log_prices[n, k]) - _NOTHING) * spare / now
            prices[n, k], reach[n, 0, k] = level / unit, floor / places + max(unit, unit / level)
            dearest = max(dearest, level)
        scarcity[n] = min(dearest / _SCARCE, 1.0)


@non_allocating
def _descend(
    allocation: Array,
    untouched: Array,
    losses: Array,
    pace: Array,
    prices: Array,
    reserve: float,
    seen: float,
    limits: Array,
    varying: Array,
    returns: Array,
    clocks: Array,
    log_prices: Array,
) -> None:
    """Steps of 1 / t find the price; a small constant one follows it as the model changes.

    `returns` began at 0, so `seen` turns the first of them into a rate for each user.
    """
    N, S, K = allocation.shape
    for n in range(N):
        returns[n, 0] += (untouched[n] - returns[n, 0]) / _MEMORY
        returns[n, 1] += (losses[n] - returns[n, 1]) / _MEMORY
        calm = min(max(2 - returns[n, 0] / seen / _CALM, 0.0), 1.0)
        unpaid = reserve * calm * (returns[n, 0] - returns[n, 1])
        for k in range(K):
            unpaid -= prices[n, k] * returns[n, 2 + k]
        for k in range(K):
            spend, unit, old = -limits[_FLOOR, k], limits[_UNIT, k], log_prices[n, k]
            for s in range(S):
                spend += allocation[n, s, k]
            returns[n, 2 + k] += (spend - returns[n, 2 + k]) / _MEMORY
            # A resource that is free stays alert, in case it becomes scarce.
            clocks[n, k] = t = min(clocks[n, k] + 1, np.inf if old > _FREE else 200.0)
            typical = min(limits[_SPARE, k] / unit, 1.0)
            step = min(3 / (t + 10) / typical + 0.003 / math.sqrt(typical), 1.0)
            change = min(max(step * (spend - pace[n, k]) / unit, 0.02 if unpaid > 0 else -1.0), 2.0)
            if not varying[n]:
                log_prices[n, k] = min(max(old + change, _FREE), _DEAREST)
