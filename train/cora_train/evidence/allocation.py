"""The best allocation of a budget, for groups of users or for each user: linear programs."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from cora_gym.core.menu import sizes
from cora_gym.utils.checks import Array

_MOST_ROUNDS, _TOLERANCE = 200, 1e-7
_TIE_BREAK = 1e-6  # A price on spending, so that no budget is spent for nothing.


class Mix(NamedTuple):
    """For each of G groups of users, the shares in which they get C choices, at random."""

    shares: Array  # (G, C)
    loss: float
    spend: Array  # (K,)
    prices: Array  # (K,), the loss that one more unit of budget would save


def best_mix(losses: Array, spends: Array, budget: Array) -> Mix | None:
    """The mix of least loss within `budget`, (K,); None if that is too small.

    `losses`, (G, C), and `spends`, (G, C, K), are what a group adds to the mean if all its users
    get one choice.
    """
    groups, count, resources = spends.shape
    costs = (losses - losses.min(axis=1, keepdims=True)).ravel()
    uses = spends.reshape(-1, resources)
    # The solver's tolerances are absolute, so all is scaled to about 1.
    unit = np.median(costs) or costs.max() or 1.0
    most = np.maximum(abs(uses).max(axis=0), 1e-300)
    scale = np.where(budget != 0, np.minimum(abs(budget), most), most)
    found = linprog(
        costs / unit + _TIE_BREAK * (uses / most).sum(axis=1),
        A_ub=(uses / scale).T,
        b_ub=np.minimum(budget / scale, groups),
        A_eq=np.eye(groups).repeat(count, axis=1),
        b_eq=np.ones(groups),
    )
    if found.x is None or not found.success:
        return None
    shares = np.where(found.x > 1e-6, found.x, 0).reshape(groups, count)
    shares /= shares.sum(axis=1, keepdims=True)
    prices = -found.ineqlin.marginals * unit / scale
    return Mix(shares, float((shares * losses).sum()), np.tensordot(shares, spends, 2), prices)


def allocate(losses: Array, weights: Array, prices: Array, budget: Array) -> Array | None:
    """The chances, (U, C), with the least mean loss within `budget`; None if it is too small.

    `losses`, (U, C), is infinite where a user cannot get a choice. `weights`, (U,), sum to 1, and
    `prices` is (C, K). Users with the same losses get the same chances.

    Users are too many for `best_mix`, so this uses column generation (Dantzig and Wolfe): it mixes
    the best responses to a few prices of the resources, and the mix's dual gives the next prices.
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
