"""The lowest complaint rate that any agent can reach within the budget.

For all prices p >= 0, E[min over r of G(x + Zr) + p·r] - p·budget is at most that rate. One sample
of users finds the best prices, and a larger one gives the value there. Where several users share a
slot cap, each slot adds prices of its own for the cap, which keeps the bound valid. Where Z
is hidden, the expectation over Z is inside the minimum, since no agent can choose by it.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cora_agents.planning.cutting_planes import best_prices
from cora_agents.planning.relaxation import relaxed_bound
from cora_agents.planning.search import LOWEST_PRICE, respond, search
from cora_agents.planning.sharing import choose
from cora_agents.planning.slots import Candidates, Slots
from cora_agents.planning.truth import Truth
from cora_gym.core.population import Population
from cora_gym.core.sampling import caps_of, check_users, draw_presence, draw_users
from cora_gym.core.scenario import changes_over_time
from cora_gym.utils.checks import Array

# Users for the prices and for the value. The search costs ten times more with several resources,
# or with a hidden Z.
_USERS_ONE_RESOURCE, _USERS_SEVERAL = (40_000, 250_000), (12_000, 80_000)
_LOOK_FOR_REPEATS = 5000  # In slots.
_TOLERANCE, _GAP = 2e-5, 1e-3


@dataclass(frozen=True, eq=False)
class Bound:
    """What `lower_bound` returns.

    Attributes:
        rate: the lowest possible share of users who complain. With another `objective`, the best
            possible mean rating or outcome.
        no_resource: the same with no resource, on the same sample.
        prices: (K,), the budget's Lagrange multipliers, in losses for a unit of each resource.

    Examples:
        >>> bound = cora_agents.lower_bound(gym.make("CORA-Churn-v0"))
        >>> bound.prices.shape, bound.rate < bound.no_resource
        ((1,), True)
    """

    rate: float
    no_resource: float
    prices: Array


class _Sample(NamedTuple):
    slots: Slots
    progress: Array  # (n,)
    weights: Array  # (n,), summing to 1
    capacity: Array  # (n, K)


def lower_bound(env: Any) -> Bound:
    """The lowest complaint rate that any agent can reach: the Lagrangian dual bound.

    It is estimated from a fixed sample of users, so it is the same on every call. Where users
    stay, it is that of the relaxed problem, and raises `ValueError` if that cannot be solved.

    Args:
        env: a single or a vector environment, which gives the scenario and the budget.

    Returns:
        The rate, the rate with no resource, and the prices at which the bound is reached.

    Examples:
        >>> bound = cora_agents.lower_bound(gym.make("CORA-YouTube-v0", budget=0.5))
        >>> round(bound.no_resource, 1), bound.rate < bound.no_resource
        (0.8, True)
    """
    truth = Truth(env)
    goal = truth.problem.goal
    if truth.problem.users_stay:
        best, none, prices = relaxed_bound(truth.scenario, truth.problem)
        best = min(max(best, 0.0) if goal.bounded else best, none)
        return Bound(goal.value(best), goal.value(none), prices)
    costly = truth.problem.shape[2] > 1 or truth.problem.hidden_coefficients
    few, many = _USERS_SEVERAL if costly else _USERS_ONE_RESOURCE
    sample = _everyone(truth, few)
    prices = _best_prices(truth, sample or _draw(truth, few, seed=1))
    sample = sample or _draw(truth, many, seed=2)
    value, untouched = _dual(truth, sample, prices)
    users = max(float(sample.weights @ sample.slots.present.sum(axis=1)), 1e-12)
    best = min(max(value, 0.0) if goal.bounded else value, untouched)
    return Bound(goal.value(best / users), goal.value(untouched / users), prices)


def _everyone(truth: Truth, most: int) -> _Sample | None:
    """All the users of a table with their shares, which leaves no sampling error."""
    scenario, problem = truth.scenario, truth.problem
    if not isinstance(scenario.users, Population) or scenario._own_coefficients:
        return None
    if problem.places > 1 or scenario.arrivals or changes_over_time(scenario):
        return None
    features, which = scenario.users.distinct()
    if len(features) > most:
        return None
    coefficients = scenario._shared_coefficients
    count, caps = len(features), caps_of(scenario, features, coefficients[None])
    capacity = np.tile(np.where(problem.budget > 0, problem.slot_cap, 0.0), (count, 1))
    slots = Slots(
        features[:, None],
        np.tile(coefficients, (count, 1, 1, 1)),
        np.minimum(caps, capacity)[:, None],
        np.ones((count, 1), bool),
    )
    return _Sample(slots, np.zeros(count), np.bincount(which) / len(which), capacity)


def _draw(truth: Truth, users: int, seed: int) -> _Sample:
    scenario, problem = truth.scenario, truth.problem
    places, size, resources = problem.shape
    count, rng = max(users // places, 1), np.random.default_rng([0xB0D, seed])
    progress = (np.arange(count) * problem.horizon // count) / problem.horizon
    drawn = check_users(draw_users(scenario, rng, count * places, progress.repeat(places)))
    present = draw_presence(scenario, rng, count, progress)
    capacity = np.tile(np.where(problem.budget > 0, problem.slot_cap, 0.0), (count, 1))
    slots = Slots(
        drawn.features.reshape(count, places, size),
        np.full((count * places, size, resources), drawn.coefficients).reshape(
            count, places, size, -1
        ),
        np.minimum(drawn.caps.reshape(count, places, resources), capacity[:, None]),
        present,
    )
    parts = [*slots, progress * changes_over_time(scenario, "complaint")]
    numbers = seed * 2**32 + np.arange(count)
    if problem.hidden_coefficients:  # Each draws their own, so that the errors average out.
        parts.append(numbers)
    first, repeats = _distinct(parts)
    slots = truth.searchable(slots.take(first), numbers[first])
    return _Sample(slots, progress[first], repeats / count, capacity[first])


def _distinct(parts: list[Array]) -> tuple[Array, Array]:
    """The first of each set of equal slots, and how many the set has.

    The users of a log repeat, and its model is slow, so each is searched only once. Sorting is
    slow too, and is skipped if nobody repeats among the first slots.
    """

    def among_the_first(count: int) -> tuple[Array, Array]:
        records = np.column_stack([part[:count].reshape(count, -1) for part in parts])
        keys = np.ascontiguousarray(records).view(f"V{records.itemsize * records.shape[1]}")
        return np.unique(keys, return_index=True, return_counts=True)[1:]

    count = len(parts[0])
    if among_the_first(min(count, _LOOK_FOR_REPEATS))[1].max() == 1:
        return np.arange(count), np.ones(count)
    return among_the_first(count)


def _search(truth: Truth, sample: _Sample, prices: Array) -> Candidates:
    def model(points: Array, rows: Array) -> Array:
        return truth.losses(points, sample.progress[rows])

    return search(model, sample.slots, np.full(sample.capacity.shape, prices), truth.problem)


def _best_prices(truth: Truth, sample: _Sample) -> Array:
    """Solve for the prices on the options found so far, and search at them for better options."""
    problem = truth.problem
    lowest = LOWEST_PRICE / problem.cap_scale
    # A price above this would make the budget worth more than all the complaints.
    spare = problem.budget - problem.places * problem.floor
    spare = np.where(problem.floor > 0, np.maximum(spare, 1e-4 * problem.cap_scale), spare)
    ceiling = problem.places / np.where(spare > 0, spare, problem.cap_scale)
    candidates = _search(truth, sample, lowest).join(
        _search(truth, sample, ceiling / problem.places / 5)
    )
    # A real outcome can improve by more than one loss.
    gains = candidates.losses[:, :, 0] - candidates.losses.min(axis=2)
    ceiling = ceiling * max(float(sample.weights @ gains.mean(axis=1)), 1.0)
    value = np.inf
    for _ in range(8):
        before = value
        prices, value = _cutting_planes(candidates, sample, problem.budget, ceiling)
        prices = np.maximum(prices, lowest)
        if before - value < _TOLERANCE:
            return prices
        candidates = candidates.join(_search(truth, sample, prices))
    # Where resources need each other, the prices swing from one to another. Wentges smoothing
    # searches half-way between the best so far and the new ones.
    best, best_value = prices, _value(candidates, sample, problem.budget, prices)
    for _ in range(24 * (value - best_value > _GAP)):
        proposed, value = _cutting_planes(candidates, sample, problem.budget, ceiling)
        if value - best_value < _GAP / 3:
            break
        prices = (best + np.maximum(proposed, lowest)) / 2
        candidates = candidates.join(_search(truth, sample, prices))
        pairs = ((_value(candidates, sample, problem.budget, p), p) for p in (best, prices))
        best_value, best = max(pairs, key=lambda pair: pair[0])
    return best


def _response(candidates: Candidates, prices: Array, capacity: Array) -> tuple[Array, Array]:
    """Each slot's loss, (n,), and spend, (n, K), with its best candidates."""
    choices, losses, _ = choose(*candidates, prices, capacity)
    return losses, choices.sum(axis=1)[:, : prices.shape[1]]


def _value(candidates: Candidates, sample: _Sample, budget: Array, prices: Array) -> float:
    each = np.full(sample.capacity.shape, prices)
    losses, spend = _response(candidates, each, sample.capacity)
    return float(sample.weights @ (losses + spend @ prices) - prices @ budget)


def _cutting_planes(
    candidates: Candidates, sample: _Sample, budget: Array, ceiling: Array
) -> tuple[Array, float]:
    def response(prices: Array) -> tuple[float, Array]:
        each = np.full(sample.capacity.shape, prices)
        losses, spend = _response(candidates, each, sample.capacity)
        return float(sample.weights @ losses), sample.weights @ spend

    return best_prices(response, budget, ceiling)


def _dual(truth: Truth, sample: _Sample, prices: Array) -> tuple[float, float]:
    """The bound at `prices`, and the complaints with no resource, both for a mean slot."""

    def least(part: _Sample, at: Array) -> tuple[Array, Candidates]:
        candidates = _search(truth, part, at)
        amounts = truth.problem.menu.price(candidates.choices)
        paid = (amounts * np.full(part.capacity.shape, at)[:, None, None]).sum(axis=3)
        costs = candidates.losses + paid
        return costs.min(axis=2).sum(axis=1), candidates

    values, candidates = least(sample, prices)
    surcharge = choose(*candidates, np.full(sample.capacity.shape, prices), sample.capacity)[2]
    if len(full := np.flatnonzero(surcharge.any(axis=1))):
        part = _Sample(sample.slots.take(full), *(each[full] for each in sample[1:]))
        surcharge = respond(
            lambda points, rows: truth.losses(points, part.progress[rows]),
            part.slots,
            np.full(part.capacity.shape, prices),
            part.capacity,
            truth.problem,
        )[1]
        for extra in (surcharge, surcharge / 2):  # Any surcharge gives a bound; keep the best.
            refund = (extra * np.where(extra > 0, part.capacity, 0)).sum(axis=1)
            values[full] = np.maximum(values[full], least(part, prices + extra)[0] - refund)
    untouched = float(sample.weights @ candidates.losses[:, :, 0].sum(axis=1))
    return float(sample.weights @ values - prices @ truth.problem.budget), untouched
