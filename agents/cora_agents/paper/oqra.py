"""OQRA, the solver of the one-slot problem P2 (Algorithm 1)."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from cora_gym.utils.checks import Array, floats, one_of, per_resource
from cora_gym.utils.jit import deferred, inline, log, non_allocating, sigmoid

RULES = ("candidates", "printed")


def oqra(
    offset: Any, efficiency: Any, queue: Any, caps: Any, theta: Any, rule: str = "candidates"
) -> Array:
    """The r in [0, caps] that minimises queue·r + theta h(offset + efficiency·r).

    Here h(x) = 1 / (1 + e^x) is the predicted complaint. Leading axes broadcast.

    Args:
        offset: (...), the paper's C: the log-odds that the user is content with no resource.
        efficiency: (..., K), its a: what a unit of each resource adds to those log-odds.
        queue: (..., K), its Q.
        caps: (..., K), its B.
        theta: the weight of a complaint, as one number or one for each resource.
        rule: `"candidates"` (Remark 2), or `"printed"` to follow Algorithm 1 to the letter, which
            does not always find the minimum.

    Returns:
        The amounts r, (..., K).

    Examples:
        >>> cora_agents.oqra(-2.0, efficiency=[1.0], queue=[5.0], caps=[10.0], theta=100).round(2)
        array([4.89])
    """
    given = {"efficiency": efficiency, "queue": queue, "caps": caps, "offset": offset}
    a, q, b, c = arrays = [floats(name, value) for name, value in given.items()]
    if not all(np.isfinite(each).all() for each in arrays) or (q < 0).any() or (b < 0).any():
        raise ValueError("the arguments must be finite, and queue and caps not negative")
    a, q, b, c = np.broadcast_arrays(a, q, b, c[..., None])
    resources = a.shape[-1]
    prices = q.reshape(-1, resources) / per_resource("theta", theta, resources, positive=True)
    batch = (c[..., 0].reshape(-1, 1), a.reshape(-1, 1, resources), b.reshape(-1, 1, resources))
    offsets, efficiencies, limits = (each.copy() for each in batch)
    printed = one_of("rule", rule, RULES) == "printed"
    return solve(offsets, efficiencies, prices, limits, printed).reshape(a.shape)


def solve(offset: Array, efficiency: Array, prices: Array, caps: Array, printed: bool) -> Array:
    """OQRA for M users, (N, M, K), in each of N trials, at the trial's prices Q / theta, (N, K)."""
    allocation, (_, users, resources) = np.empty(caps.shape), caps.shape
    each_users = prices if users == 1 else prices.repeat(users, axis=0)
    arrays = offset, efficiency, each_users, caps, allocation
    _solver(resources, printed)(*[array.ravel() for array in arrays])
    return allocation


@cache
def _solver(K: int, printed: bool) -> Callable[..., None]:
    @deferred()
    @non_allocating
    def solve(C: Array, a: Array, prices: Array, B: Array, r: Array) -> None:
        """The arrays are flat, with K entries for each user."""
        for user in range(len(C)):
            level, paid, first = float(C[user]), 0.0, user * K
            cheapest, best, amount = sigmoid(-level), -1, 0.0
            for rank in range(K):  # Property 1: resources are used up in the order of a / Q.
                at = first
                for k in range(first + 1, first + K):
                    at = k if _rank(a, prices, first, K, k) == rank else at
                slope, price, cap = a[at], prices[at], B[at]
                r[at] = wanted = _amount(level, slope, price, cap)
                if printed:  # Algorithm 1 goes on only if the very first unit pays.
                    h = sigmoid(-level)
                    r[at] = wanted if (price == 0) | (slope * h * (1 - h) > price) else 0.0
                    level += slope * r[at]
                    continue
                # Remark 2: keep the cheapest of the K + 1 candidates.
                cost = paid + price * wanted + sigmoid(-(level + slope * wanted))
                if (wanted > 0) & ((cost < cheapest) | (price == 0)):
                    cheapest, best, amount = cost, rank, wanted
                level += slope * cap
                paid += price * cap
            for k in range(first, first + (0 if printed else K)):
                rank = _rank(a, prices, first, K, k)
                r[k] = amount if rank == best else B[k] * (rank < best)

    return solve


@inline
def _amount(level: float, a: float, price: float, cap: float) -> float:
    """Property 2: stop at gamma, where the slope of h has fallen to the price.

    It is never steeper than 1 / 4. A free resource is given in full.
    """
    ratio = 4 * price / a
    root = 1 + math.sqrt(max(1 - ratio, 0.0))
    gamma = log(root * root / ratio)
    amount = min(max((gamma - level) / a, 0.0), cap) if ratio > 0 else cap
    return amount if (a > 0) & (ratio <= 1) else 0.0


@inline
def _rank(a: Array, prices: Array, first: int, K: int, k: int) -> int:
    """Compares a / Q without dividing, since Q may be 0. A resource that does not help is last."""
    rank = 0
    for other in range(first, first + K):
        if other != k:
            ahead, behind = a[other] * prices[k], a[k] * prices[other]
            if a[k] <= 0 or a[other] <= 0:
                ahead, behind = 1.0 * (a[other] > 0), 1.0 * (a[k] > 0)
            rank += ahead > behind or (ahead == behind and other < k)
    return rank
