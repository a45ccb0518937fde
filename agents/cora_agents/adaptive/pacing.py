"""Prices that spend the budget left over the time left: dual mirror descent, re-aimed each slot."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cora_agents.adaptive import forecast
from cora_agents.planning.slots import Model, Slots
from cora_gym import Observation, Problem
from cora_gym.utils.checks import Array, finite
from cora_gym.utils.jit import inline, non_allocating

# What is saved or overspent is made up within this many slots, or by the end if that is sooner.
# So far from the end the horizon does not matter, and a live allocator needs none.
_WINDOW = 2000
_LEAST_PACE = 0.01  # Of the budget above the floors, however much was overspent.
_LARGE = 20  # A large allocation is a slot's caps, or this many budgets if that is less.
_SCARCE = 0.25  # The price of a large allocation, in complaints, from which scarcity is 1.

_FREE = -4.0  # The log price that stands for 0, so that a price is never far to climb back.
_DEAREST = 12.0  # The highest log price.
_NOTHING = 0.999 * math.exp(_FREE)  # Taken off each price, so that a free one is nearly 0.

# The step of a log price is _SEARCH_STEP / (t + _STEP_DELAY), which finds the price, plus a small
# constant, which follows it as the model changes.
_SEARCH_STEP, _STEP_DELAY = 3, 10
_TRACKING_STEP = 0.003
_LARGEST_STEP = 1.0
_LARGEST_FALL, _LARGEST_RISE = 1.0, 2.0  # Of a log price, in one slot.
_OLDEST_IF_FREE = 200.0  # A free resource's t stops here, in case it becomes scarce.

_PLANS = 60  # The times in a horizon that it looks ahead.
_LAST_PART, _MORE_PLANS = 15, 4  # In the last fifteenth, it does so four times as often.
_LEAST_BETWEEN_PLANS = 10  # In slots.

# A calm start may be followed by a rush. So at first there is a reserve price: this share of the
# mean return on what is spent. It costs little, since what it holds back would gain little.
_RESERVE = 0.35
_RESERVE_FADING = 3.0  # It has fallen to 1 / e after a third of the horizon.
_RESERVE_RISE = 0.02  # The least that a log price rises in a slot, while it is under the reserve.
_CALM = 0.2  # The share who complain with nothing. From twice this, there is no reserve price.
_MEMORY = 200  # The slots over which the returns are averaged.

_BUDGET, _FLOOR, _SPARE, _UNIT = range(4)  # The rows of the limits.
_UNTOUCHED, _SERVED, _SPENDS = range(3)  # The columns of the returns; a spend for each resource.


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
        unit = np.minimum(scale, _LARGE * spare)  # A large allocation.
        self._limits = np.array([problem.budget, floor, spare, unit])
        self.log_prices = np.zeros((trials, resources))  # In complaints for a unit.
        self.clocks = np.zeros_like(self.log_prices)  # The t in each price's step size.
        self.slot = 0
        # Moving averages of the expected complaints with nothing and as served, and of each spend.
        self._returns = np.zeros((trials, _SPENDS + resources))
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
        near_the_end = slots_left * _LAST_PART < horizon
        plans = _PLANS * _MORE_PLANS if near_the_end else _PLANS
        every = max(horizon // plans, _LEAST_BETWEEN_PLANS)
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
            losses = own(untouched, np.zeros(1)).reshape(seen.present.shape)
            needs = (losses * seen.present).sum(axis=1)
            yield
            if varying := forecast.varies(needs):
                yield
                sample = searchable(seen.take(past.like_the_future(needs, slots_left)))
                self._varying[n] = True  # The pace then spreads savings over all the time left.
                quote = self.quote(view)
                pace, prices = quote.pace[n].copy(), quote.prices[n].copy()
                found = yield from past.solve(own, sample, prices, pace, gradual)
                level = found * unit * pace / spare
                self.log_prices[n] = np.log(level + _NOTHING).clip(_FREE, _DEAREST)
            self._varying[n] = varying

    def update(self, allocation: Array, untouched: Array, losses: Array) -> None:
        """For the last quote's slot, with its expected complaints, (N,), before and after."""
        self.slot += 1
        fading = _RESERVE_FADING * self.slot / self._problem.horizon
        reserve = _RESERVE * math.exp(-(fading**2))
        # The moving averages began at 0, so they stand for fewer users than a slot has.
        users = (1 - (1 - 1 / _MEMORY) ** self.slot) * self._problem.places
        pace, prices = self._quote.pace, self._quote.prices
        state = self._limits, self._varying, self._returns, self.clocks, self.log_prices
        _descend(allocation, untouched, losses, pace, prices, reserve, users, *state)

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
        self.slot = int(state["prices.slot"])
        self._varying[0] = state.get("prices.varying", False)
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
        window = slots_left[n] if varying[n] else min(slots_left[n], _WINDOW)
        dearest = 0.0
        for k in range(prices.shape[1]):
            budget, floor = limits[_BUDGET, k], limits[_FLOOR, k]
            spare, unit = limits[_SPARE, k], limits[_UNIT, k]
            saved = budget_left[n, k] - budget * slots_left[n]
            pace[n, k] = max(budget - floor + saved / window, _LEAST_PACE * spare)
            # A change of pace acts at once, since near the end there is no time to descend.
            level = (math.exp(log_prices[n, k]) - _NOTHING) * spare / pace[n, k]
            prices[n, k] = level / unit
            reach[n, 0, k] = floor / places + max(unit, unit / level)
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
    users: float,
    limits: Array,
    varying: Array,
    returns: Array,
    clocks: Array,
    log_prices: Array,
) -> None:
    """One step of each log price: up if the slot spent more than the pace, and else down."""
    trials, places, resources = allocation.shape
    for n in range(trials):
        average = returns[n]
        average[_UNTOUCHED] += (untouched[n] - average[_UNTOUCHED]) / _MEMORY
        average[_SERVED] += (losses[n] - average[_SERVED]) / _MEMORY
        under_reserve = _under_reserve(average, prices[n], reserve, users)
        least_change = _RESERVE_RISE if under_reserve else -_LARGEST_FALL
        for k in range(resources):
            spend = -limits[_FLOOR, k]
            for s in range(places):
                spend += allocation[n, s, k]
            average[_SPENDS + k] += (spend - average[_SPENDS + k]) / _MEMORY

            clocks[n, k] += 1
            if log_prices[n, k] <= _FREE:
                clocks[n, k] = min(clocks[n, k], _OLDEST_IF_FREE)
            if not varying[n]:
                unit = limits[_UNIT, k]
                step = _step_size(clocks[n, k], min(limits[_SPARE, k] / unit, 1.0))
                change = _clip(step * (spend - pace[n, k]) / unit, least_change, _LARGEST_RISE)
                log_prices[n, k] = _clip(log_prices[n, k] + change, _FREE, _DEAREST)


@inline
def _under_reserve(average: Array, prices: Array, reserve: float, users: float) -> bool:
    """Whether recent slots paid less than the `reserve` share of the complaints they prevented."""
    complaint_rate = average[_UNTOUCHED] / users
    calm = _clip(2 - complaint_rate / _CALM, 0.0, 1.0)
    unpaid = reserve * calm * (average[_UNTOUCHED] - average[_SERVED])
    for k in range(len(prices)):
        unpaid -= prices[k] * average[_SPENDS + k]
    return bool(unpaid > 0)


@inline
def _step_size(t: float, served: float) -> float:
    """`served` is the share of slots in which the budget pays for a large allocation.

    The fewer they are, the less a slot's spend responds to the price, so the longer the step.
    """
    search = _SEARCH_STEP / (t + _STEP_DELAY) / served
    tracking = _TRACKING_STEP / math.sqrt(served)
    return min(search + tracking, _LARGEST_STEP)


@inline
def _clip(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)
