"""Picking an option for each user of a slot: a multiple-choice knapsack, solved greedily."""

import numpy as np

from cora_gym.utils.checks import Array
from cora_gym.utils.jit import inline, non_allocating


def choose(
    losses: Array, choices: Array, prices: Array, capacity: Array
) -> tuple[Array, Array, Array]:
    """The choices (n, S, W), their summed loss (n,), and the surcharge (n, K)."""
    count, places, _, width = choices.shape
    costs, picks = np.empty(losses.shape), np.empty((count, places), np.int64)
    chosen, total = np.empty((count, places, width)), np.empty(count)
    free, surcharge = capacity * (1 + 1e-12), np.zeros(prices.shape)
    if _pick_cheapest(losses, choices, prices, costs, picks, free, chosen, total):
        _share(costs, choices, capacity, picks, free, surcharge)
        over = np.arange(count)[:, None], np.arange(places), picks
        chosen, total = choices[over], np.add.accumulate(losses[over], axis=1)[:, -1].copy()
    return chosen, total, surcharge


@non_allocating
def _pick_cheapest(
    losses: Array,
    choices: Array,
    prices: Array,
    costs: Array,
    picks: Array,
    free: Array,
    chosen: Array,
    total: Array,
) -> bool:
    """True if that takes more than is `free` in some slot."""
    (count, places, options, width), resources = choices.shape, prices.shape[1]
    over = False
    for n in range(count):
        total[n] = 0.0
        for s in range(places):
            pick = 0
            for c in range(options):
                cost = losses[n, s, c]
                for k in range(resources):
                    cost += prices[n, k] * choices[n, s, c, k]
                costs[n, s, c] = cost
                pick = c if cost < costs[n, s, pick] else pick
            picks[n, s] = pick
            total[n] += losses[n, s, pick]
            for k in range(width):
                chosen[n, s, k] = choices[n, s, pick, k]
            for k in range(resources):
                free[n, k] -= choices[n, s, pick, k]
                over |= free[n, k] < 0
    return over


@non_allocating
def _share(
    costs: Array, choices: Array, capacity: Array, picks: Array, free: Array, surcharge: Array
) -> None:
    for n in range(len(costs)):
        if _is_over(free[n]):
            _make_fit(costs[n], choices[n], capacity[n], picks[n], free[n], surcharge[n])


@inline
def _is_over(free: Array) -> bool:
    over = False
    for k in range(len(free)):
        over |= free[k] < 0
    return over


@inline
def _make_fit(
    costs: Array, choices: Array, capacity: Array, pick: Array, free: Array, surcharge: Array
) -> None:
    """Take back what costs least for the excess it removes; then hand out what has come free."""
    (places, options), resources = costs.shape, len(free)
    while _is_over(free):
        lowest, user, option = np.inf, -1, 0
        for s in range(places):
            for c in range(options):
                relief = 0.0
                for k in range(resources):
                    after = free[k] + choices[s, pick[s], k] - choices[s, c, k]
                    if capacity[k] > 0:
                        relief += (min(after, 0.0) - min(free[k], 0.0)) / capacity[k]
                if relief > 1e-15 and (costs[s, c] - costs[s, pick[s]]) / relief < lowest:
                    lowest, user, option = (costs[s, c] - costs[s, pick[s]]) / relief, s, c
        if user < 0:
            break
        for k in range(resources):
            freed = choices[user, pick[user], k] - choices[user, option, k]
            if free[k] < 0 and freed > 0:
                loss = costs[user, option] - costs[user, pick[user]]
                surcharge[k] = max(surcharge[k], loss / freed)
            free[k] += freed
        pick[user] = option
    for s in range(places):
        for c in range(options):
            fits = costs[s, c] < costs[s, pick[s]]
            for k in range(resources):
                fits &= choices[s, c, k] - choices[s, pick[s], k] <= free[k]
            if fits:
                for k in range(resources):
                    free[k] += choices[s, pick[s], k] - choices[s, c, k]
                pick[s] = c
