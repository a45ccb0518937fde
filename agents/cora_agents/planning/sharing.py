"""Picking an option for each user of a slot: a multiple-choice knapsack, solved greedily."""

import numpy as np

from cora_gym.utils.checks import Array
from cora_gym.utils.jit import inline, non_allocating


def choose(
    chances: Array, amounts: Array, prices: Array, capacity: Array
) -> tuple[Array, Array, Array]:
    """The allocation (n, S, K), its complaints (n,), and the surcharge (n, K)."""
    count, places, _, resources = amounts.shape
    costs, picks = np.empty(chances.shape), np.empty((count, places), np.int64)
    allocation, complaints = np.empty((count, places, resources)), np.empty(count)
    free, surcharge = capacity * (1 + 1e-12), np.zeros((count, resources))
    if _pick_cheapest(chances, amounts, prices, costs, picks, free, allocation, complaints):
        _share(costs, amounts, capacity, picks, free, surcharge)
        over = np.arange(count)[:, None], np.arange(places), picks
        allocation, complaints = (
            amounts[over],
            np.add.accumulate(chances[over], axis=1)[:, -1].copy(),
        )
    return allocation, complaints, surcharge


@non_allocating
def _pick_cheapest(
    chances: Array,
    amounts: Array,
    prices: Array,
    costs: Array,
    picks: Array,
    free: Array,
    allocation: Array,
    complaints: Array,
) -> bool:
    """True if that takes more than is `free` in some slot."""
    count, places, options, resources = amounts.shape
    over = False
    for n in range(count):
        complaints[n] = 0.0
        for s in range(places):
            pick = 0
            for c in range(options):
                cost = chances[n, s, c]
                for k in range(resources):
                    cost += prices[n, k] * amounts[n, s, c, k]
                costs[n, s, c] = cost
                pick = c if cost < costs[n, s, pick] else pick
            picks[n, s] = pick
            complaints[n] += chances[n, s, pick]
            for k in range(resources):
                allocation[n, s, k] = amounts[n, s, pick, k]
                free[n, k] -= amounts[n, s, pick, k]
                over |= free[n, k] < 0
    return over


@non_allocating
def _share(
    costs: Array, amounts: Array, capacity: Array, picks: Array, free: Array, surcharge: Array
) -> None:
    for n in range(len(costs)):
        if _is_over(free[n]):
            _make_fit(costs[n], amounts[n], capacity[n], picks[n], free[n], surcharge[n])


@inline
def _is_over(free: Array) -> bool:
    over = False
    for k in range(len(free)):
        over |= free[k] < 0
    return over


@inline
def _make_fit(
    costs: Array, amounts: Array, capacity: Array, pick: Array, free: Array, surcharge: Array
) -> None:
    """Take back what costs least for the excess it removes; then hand out what has come free."""
    places, options, resources = amounts.shape
    while _is_over(free):
        lowest, user, option = np.inf, -1, 0
        for s in range(places):
            for c in range(options):
                relief = 0.0
                for k in range(resources):
                    after = free[k] + amounts[s, pick[s], k] - amounts[s, c, k]
                    if capacity[k] > 0:
                        relief += (min(after, 0.0) - min(free[k], 0.0)) / capacity[k]
                if relief > 1e-15 and (costs[s, c] - costs[s, pick[s]]) / relief < lowest:
                    lowest, user, option = (costs[s, c] - costs[s, pick[s]]) / relief, s, c
        if user < 0:
            break
        for k in range(resources):
            freed = amounts[user, pick[user], k] - amounts[user, option, k]
            if free[k] < 0 and freed > 0:
                loss = costs[user, option] - costs[user, pick[user]]
                surcharge[k] = max(surcharge[k], loss / freed)
            free[k] += freed
        pick[user] = option
    for s in range(places):
        for c in range(options):
            fits = costs[s, c] < costs[s, pick[s]]
            for k in range(resources):
                fits &= amounts[s, c, k] - amounts[s, pick[s], k] <= free[k]
            if fits:
                for k in range(resources):
                    free[k] += amounts[s, pick[s], k] - amounts[s, c, k]
                pick[s] = c
