"""The least that a stay can cost, if its recording is known ahead but its end is not."""

import numpy as np

from cora_gym.core.transition import Recorded
from cora_gym.utils.checks import Array
from cora_gym.utils.jit import kernel


def best_stays(
    recorded: Recorded, paid: Array, amounts: Array, horizon: int
) -> tuple[float, Array]:
    """The mean loss and spend, (K,), of a place in a slot, if each choice costs `paid`, (C,).

    A stay begins in the first slot, and in each later one with the chance of leaving. So the slots
    that it has left are known in distribution. It is taken to end with its recording, which errs
    low, since no loss is negative.
    """
    inputs, first, leads, losses, leaving = recorded
    length = min(inputs.shape[1], horizon)
    totals = _forward(inputs[:, :length].copy(), first, leads, losses, paid, amounts, 1 - leaving)
    stays = np.full(length, leaving)  # With 1, 2, ... slots left.
    stays[-1] = 1 + (horizon - length) * leaving
    means = stays @ totals / horizon
    return float(means[0]), means[1:]


@kernel
def _forward(
    inputs: Array,
    first: int,
    leads: Array,
    losses: Array,
    paid: Array,
    amounts: Array,
    staying: float,
) -> Array:
    """The mean loss and spends, (L, 1 + K), of the cheapest way through the first 1, 2, ... slots.

    Viterbi's recursion keeps the cheapest way into each state, and what it has spent.
    """
    (stays, length), (_, states, choices), resources = inputs.shape, leads.shape, amounts.shape[1]
    totals = np.zeros((length, 1 + resources))
    costs, parts = np.empty((2, states)), np.zeros((2, states, 1 + resources))
    for stay in range(stays):
        costs[0], costs[0, first], parts[0, first], weight = np.inf, 0.0, 0.0, 1.0
        for t in range(length):
            now, then, i = t % 2, 1 - t % 2, inputs[stay, t]
            costs[then] = np.inf
            for b in range(states):
                for c in range(choices if costs[now, b] < np.inf else 0):
                    cost, to = costs[now, b] + weight * (losses[i, b, c] + paid[c]), leads[i, b, c]
                    if cost < costs[then, to]:
                        costs[then, to] = cost
                        parts[then, to, 0] = parts[now, b, 0] + weight * losses[i, b, c]
                        for k in range(resources):
                            parts[then, to, 1 + k] = parts[now, b, 1 + k] + weight * amounts[c, k]
            best = costs[then].argmin()
            for j in range(1 + resources):
                totals[t, j] += parts[then, best, j]
            weight *= staying
    totals /= stays
    return totals
