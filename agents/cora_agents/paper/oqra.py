"""OQRA, the solver of the one-slot problem P2 (Algorithm 1).

`cheapest_candidate` and `as_printed` are the algorithm, for one user. Small runs call them, and
large ones the kernels at the end of this file, which give the same bits.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from cora_gym.utils.checks import Array, floats, one_of, per_resource
from cora_gym.utils.jit import deferred, inline, log, non_allocating, sigmoid

RULES = ("candidates", "printed")
Floats = list[float]  # One for each resource.
Rule = Callable[[float, Floats, Floats, Floats], Floats]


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
    kernel = _as_printed_kernel if printed else _cheapest_candidate_kernel
    kernel(resources)(*[array.ravel() for array in arrays])
    return allocation


def cheapest_candidate(C: float, a: Floats, prices: Floats, B: Floats) -> Floats:
    """OQRA for one user, by Remark 2. It minimises prices·r + h(C + a·r), with prices = Q / theta.

    One candidate gives nothing. Each other fills the resources before k, and gives a part of k.
    """
    r = [0.0] * len(a)
    best, lowest_cost = r.copy(), h(C)
    log_odds, paid = C, 0.0
    for k in by_priority(a, prices):
        r[k] = best_amount(log_odds, a[k], prices[k], B[k])
        cost = paid + prices[k] * r[k] + h(log_odds + a[k] * r[k])
        if r[k] > 0 and (cost < lowest_cost or prices[k] == 0):
            best, lowest_cost = r.copy(), cost
        r[k] = B[k]
        log_odds += a[k] * B[k]
        paid += prices[k] * B[k]
    return best


def as_printed(C: float, a: Floats, prices: Floats, B: Floats) -> Floats:
    """Algorithm 1 for one user. It gives a resource only if the very first unit pays."""
    r = [0.0] * len(a)
    log_odds = C
    for k in by_priority(a, prices):
        if _first_unit_pays(log_odds, a[k], prices[k]):
            r[k] = best_amount(log_odds, a[k], prices[k], B[k])
        log_odds += a[k] * r[k]
    return r


def by_priority(a: Floats, prices: Floats) -> list[int]:
    """Property 1: resources are used up in the order of p = a / Q, the highest first."""
    return sorted(range(len(a)), key=lambda k: -_priority(a[k], prices[k]))


@inline
def best_amount(log_odds: float, a: float, price: float, cap: float) -> float:
    """Property 2: raise the log-odds to gamma, where a unit gains just what it costs."""
    ratio = 4 * price / a if a > 0 else math.inf
    if ratio > 1:  # No unit pays, since h is never steeper than 1 / 4.
        return 0.0
    if ratio <= 0:  # The resource is free.
        return cap
    root = 1 + math.sqrt(1 - ratio)
    gamma = log(root * root / ratio)
    return min(max((gamma - log_odds) / a, 0.0), cap)


@inline
def h(log_odds: float) -> float:
    """The predicted complaint, given the log-odds that the user is content."""
    return sigmoid(-log_odds)


@inline
def _priority(a: float, price: float) -> float:
    if a > 0:
        return a / price if price > 0 else math.inf
    return 0.0  # A resource that does not help is last.


@inline
def _first_unit_pays(log_odds: float, a: float, price: float) -> bool:
    complaint = h(log_odds)
    gain = a * complaint * (1 - complaint)
    return (gain > price) | (price == 0)


# The same for many users, compiled. The arrays are flat, with K entries for each user.


def _each_user(rule: Rule, C: Array, a: Array, prices: Array, B: Array, r: Array) -> None:
    """What runs until a kernel is compiled."""
    K = len(r) // max(len(C), 1)
    slopes, costs, caps = a.tolist(), prices.tolist(), B.tolist()
    for user, offset in enumerate(C.tolist()):
        own = slice(user * K, (user + 1) * K)
        r[own] = rule(offset, slopes[own], costs[own], caps[own])


@cache
def _cheapest_candidate_kernel(K: int) -> Callable[..., None]:
    @deferred(partial(_each_user, cheapest_candidate), vectorised=False)
    @non_allocating
    def solve(C: Array, a: Array, prices: Array, B: Array, r: Array) -> None:
        for user in range(len(C)):
            first = user * K
            log_odds, paid = float(C[user]), 0.0
            best_rank, partial_amount, lowest_cost = -1, 0.0, h(log_odds)
            for rank in range(K):
                k = _with_rank(a, prices, first, K, rank)
                slope, price, cap = a[k], prices[k], B[k]
                amount = best_amount(log_odds, slope, price, cap)
                cost = paid + price * amount + h(log_odds + slope * amount)
                if (amount > 0) & ((cost < lowest_cost) | (price == 0)):
                    best_rank, partial_amount, lowest_cost = rank, amount, cost
                log_odds += slope * cap
                paid += price * cap
            for resource in range(K):  # A loop from `first` would not vectorise as well.
                k = first + resource
                rank = _rank(a, prices, first, K, k)
                if rank == best_rank:
                    r[k] = partial_amount
                else:
                    r[k] = B[k] if rank < best_rank else 0.0

    return solve


@cache
def _as_printed_kernel(K: int) -> Callable[..., None]:
    @deferred(partial(_each_user, as_printed), vectorised=False)
    @non_allocating
    def solve(C: Array, a: Array, prices: Array, B: Array, r: Array) -> None:
        for user in range(len(C)):
            log_odds = float(C[user])
            for rank in range(K):
                k = _with_rank(a, prices, user * K, K, rank)
                amount = best_amount(log_odds, a[k], prices[k], B[k])
                r[k] = amount if _first_unit_pays(log_odds, a[k], prices[k]) else 0.0
                log_odds += a[k] * r[k]

    return solve


@inline
def _rank(a: Array, prices: Array, first: int, K: int, k: int) -> int:
    """The place of entry k in `by_priority`. Unlike sorting, counting needs no array."""
    own, rank = _priority(a[k], prices[k]), 0
    for other in range(first, first + K):
        if other != k:
            theirs = _priority(a[other], prices[other])
            rank += (theirs > own) | ((theirs == own) & (other < k))
    return rank


@inline
def _with_rank(a: Array, prices: Array, first: int, K: int, rank: int) -> int:
    found = first
    for k in range(first + 1, first + K):
        if _rank(a, prices, first, K, k) == rank:
            found = k
    return found
