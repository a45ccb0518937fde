"""OQRA, the solver of the one-slot problem P2 (Algorithm 1)."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from cora_gym._checks import Array, floats, one_of, per_resource
from cora_gym._jit import kernel, sigmoid

RULES = ("candidates", "printed")


def oqra(
    offset: Any, efficiency: Any, queue: Any, caps: Any, theta: Any, rule: str = "candidates"
) -> Array:
    """The r in [0, caps] that minimises queue·r + theta h(offset + efficiency·r).

    Here h(x) = 1 / (1 + e^x) is the predicted complaint, `offset`, (...), is the paper's C, and
    `efficiency`, `queue` and `caps`, (..., K), are its a, Q and B. `rule="printed"` follows
    Algorithm 1 to the letter, which does not always find the minimum.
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
    allocation = np.zeros(caps.shape)
    _solver(caps.shape[2])(offset, efficiency, prices, caps, printed, allocation)
    return allocation


@cache
def _solver(K: int) -> Callable[..., None]:
    @kernel
    def solve(offset: Array, a: Array, prices: Array, caps: Array, printed: bool, r: Array) -> None:
        order = np.arange(K)
        for n in range(offset.shape[0]):
            for m in range(offset.shape[1]):
                # Property 1: resources are used up in the order of a / Q. Compare without
                # dividing, since Q may be 0; one that does not help goes last.
                for i in range(1, K):
                    for j in range(i, 0, -1):
                        u, v = order[j - 1], order[j]
                        if a[n, m, v] > 0 and (
                            a[n, m, u] <= 0 or _before(a[n, m], prices[n], v, u)
                        ):
                            order[j - 1], order[j] = v, u
                level, paid = offset[n, m], 0.0
                cheapest, best, best_amount = sigmoid(-level), -1, 0.0
                for i in range(K):
                    k = order[i]
                    slope, price, cap = a[n, m, k], prices[n, k], caps[n, m, k]
                    if slope <= 0 or 4 * price > slope:  # h is nowhere steep enough to pay.
                        break
                    # Property 2: stop at gamma, where the slope of h has fallen to the price.
                    amount = cap
                    if price > 0:
                        root = 1 + math.sqrt(1 - 4 * price / slope)
                        gamma = math.log(root * root * slope / (4 * price))
                        amount = min(max((gamma - level) / slope, 0.0), cap)
                    if printed:  # Go on only if the very first unit pays.
                        h = sigmoid(-level)
                        if price == 0 or slope * h * (1 - h) > price:
                            r[n, m, k] = amount
                            level += slope * amount
                        continue
                    # Remark 2: keep the cheapest of the K + 1 candidates.
                    cost = paid + price * amount + sigmoid(-(level + slope * amount))
                    if cost < cheapest or price == 0:
                        cheapest, best, best_amount = cost, i, amount
                    level += slope * cap
                    paid += price * cap
                for i in range(best + 1):
                    r[n, m, order[i]] = best_amount if i == best else caps[n, m, order[i]]

    return solve


@kernel
def _before(a: Array, prices: Array, k: int, other: int) -> bool:
    ahead, behind = a[k] * prices[other], a[other] * prices[k]
    return bool(ahead > behind or (ahead == behind and k < other))
