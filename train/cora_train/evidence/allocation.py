"""The best allocation for a table of expected losses, as each user's chances of each choice."""

import numpy as np
from scipy.optimize import linprog

from cora_gym.core.menu import sizes
from cora_gym.utils.checks import Array

_MOST_ROUNDS, _TOLERANCE = 200, 1e-7


def allocate(losses: Array, weights: Array, prices: Array, budget: Array) -> Array | None:
    """The chances, (U, C), with the least mean loss within `budget`; None if it is too small.

    `losses`, (U, C), is infinite where a user cannot get a choice. `weights`, (U,), sum to 1, and
    `prices` is (C, K). Users with the same losses get the same chances.

    This linear program is solved by column generation (Dantzig and Wolfe): it mixes the best
    responses to a few prices of the resources, and the mix's dual gives the next prices.
    """
    users, scale = np.arange(len(losses)), np.maximum(prices.max(axis=0), 1e-300)
    size, prices, budget = sizes(prices), prices / scale, budget / scale
    open_to = np.isfinite(losses)
    losses = losses / (np.ptp(losses[open_to]) or 1) + _TOLERANCE * size  # Ties go to the cheapest.
    responses = [np.where(open_to, size, np.inf).argmin(axis=1)]
    means, spends = [], []
    for _ in range(_MOST_ROUNDS):
        means.append(weights @ losses[users, responses[-1]])
        spends.append(weights @ prices[responses[-1]])
        mix = linprog(means, np.transpose(spends), budget, np.ones((1, len(means))), [1])
        if (shares := mix.x) is None:
            return None
        costs = losses - prices @ mix.ineqlin.marginals
        if weights @ costs.min(axis=1) > mix.eqlin.marginals[0] - _TOLERANCE:
            break
        responses.append(costs.argmin(axis=1))
    chances = np.zeros(losses.shape)
    for share, response in zip(np.asarray(shares), responses, strict=False):
        chances[users, response] += share
    return chances
