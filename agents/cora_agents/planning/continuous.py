"""The search over amounts of any size.

For each user and each set of resources, a grid finds the best region and a pattern search
refines it.
"""

import itertools
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from cora_agents.planning.slots import POINTS_AT_ONCE, Candidates, Model, Slots
from cora_gym.utils.checks import Array
from cora_gym.utils.jit import non_allocating

_GRID = {1: 24, 2: 7, 3: 4}  # Points along each resource, by the size of the set.
_QUICK_GRID = 31  # For a lone resource. With nothing, these fill a processor's vectors.


def search(
    model: Model, slots: Slots, prices: Array, bounded: bool, quick: bool = False
) -> Candidates:
    """Each user's best option for each set of resources, at their slot's `prices`, (n, K).

    A `bounded` loss lies between 0 and 1.
    """
    count, places, size, resources = slots.coefficients.shape
    rounds, options = _rounds(resources, quick)
    propose, keep = _kernels(resources)
    # No amount that costs more than a whole loss can pay, so a generous cap blurs nothing.
    features, coefficients, caps, present = slots.capped(1 / prices) if bounded else slots
    chances, costs = np.zeros((2, count, places, options))
    # An option is held as u in [0, 1], with r = cap u², so that small amounts are resolved finely.
    best = np.zeros((count, places, options, resources))
    everyone, at_once = present.ravel().nonzero()[0], max(POINTS_AT_ONCE // len(rounds[0][0]), 1)
    for start in range(0, len(everyone), at_once):
        users = everyone[start : start + at_once]
        rows = users // places if places > 1 else users
        for depth, (moves, owners, slack) in enumerate(rounds):
            tried = np.empty((len(users), len(moves), resources))
            points = np.empty((len(users), len(moves), size))
            propose(users, features, coefficients, caps, best, moves, owners, tried, points)
            found = model(points, rows)
            keep(users, caps, prices, tried, found, owners, slack, depth, best, chances, costs)
    return Candidates(chances, best * best * caps[:, :, None])


@cache
def _rounds(resources: int, quick: bool) -> tuple[list[tuple[Array, Array, Array]], int]:
    """The rounds, and the number of options.

    A round has P moves, (P, K), the option that each starts from, and its slack. A grid point is
    priced as if it lay a cell lower, since a step of G may be anywhere in that cell.
    """
    everything = range(resources)
    sizes = (1, 2, 3) if resources <= 3 else (1, resources)
    sets = [list(used) for size in sizes for used in itertools.combinations(everything, size)]
    rounds = []
    for depth in range((4 if resources == 1 else 7) - 2 * quick):
        moves, owners, slack = (
            ([np.zeros((1, resources))], [0], [0.0]) if depth == 0 else ([], [], [])
        )
        for option, used in enumerate(sets, start=1):
            steps = _steps(len(used), depth, resources, quick)
            moves.append(np.zeros((len(steps), resources)))
            moves[-1][:, used] = steps
            owners += [option] * len(steps)
            slack += [(depth == 0) / _grid(len(used), resources, quick, np.inf)] * len(steps)
        rounds.append((np.concatenate(moves), np.array(owners), np.array(slack)))
    return rounds, 1 + len(sets)


def _grid(used: int, resources: int, quick: bool, otherwise: float) -> Any:
    return _QUICK_GRID if quick and resources == 1 else _GRID.get(used, otherwise)


def _steps(used: int, depth: int, resources: int, quick: bool) -> Array:
    points = _grid(used, resources, quick, 3)
    if depth == 0 and used not in _GRID:
        from scipy.stats import qmc

        return np.vstack([qmc.Halton(used, scramble=False).random(256)[1:], np.ones(used)])
    if depth == 0:
        return np.array(list(itertools.product(np.arange(1, points + 1) / points, repeat=used)))
    if resources == 1 and quick:
        return np.linspace(-1, 1, _QUICK_GRID + 3)[1:-1, None] / float(points)
    if resources == 1:  # Few wide rounds, since a round costs a call of the model.
        return np.array([[-3], [-2], [-1], [1], [2], [3]]) / float(points * 4**depth)
    axes = np.vstack([np.eye(used), -np.eye(used)])
    pairs = [a + b for a, b in itertools.combinations(axes, 2) if (a + b).any()]
    return np.array([*axes, *pairs]) / float(points * 2**depth)


@cache
def _kernels(K: int) -> tuple[Callable[..., None], ...]:
    @non_allocating
    def propose(
        users: Array,
        x: Array,
        Z: Array,
        caps: Array,
        best: Array,
        moves: Array,
        owners: Array,
        tried: Array,
        points: Array,
    ) -> None:
        """Make each move from its option, and put the user at x + Zr."""
        for i in range(len(users)):
            n, s = divmod(users[i], x.shape[1])
            for p in range(len(moves)):
                for k in range(K):
                    tried[i, p, k] = min(max(best[n, s, owners[p], k] + moves[p, k], 0.0), 1.0)
                for d in range(x.shape[2]):
                    moved = x[n, s, d]
                    for k in range(K):
                        moved += Z[n, s, d, k] * (tried[i, p, k] * tried[i, p, k] * caps[n, s, k])
                    points[i, p, d] = moved

    @non_allocating
    def keep(
        users: Array,
        caps: Array,
        prices: Array,
        tried: Array,
        found: Array,
        owners: Array,
        slack: Array,
        depth: int,
        best: Array,
        chances: Array,
        costs: Array,
    ) -> None:
        for i in range(len(users)):
            n, s = divmod(users[i], caps.shape[1])
            option, lowest = -1, 0.0
            for p in range(len(owners)):
                if owners[p] != option:
                    option = owners[p]
                    lowest = costs[n, s, option] if depth else np.inf
                cost = optimistic = found[i, p]
                for k in range(K):
                    full_price, u = prices[n, k] * caps[n, s, k], tried[i, p, k]
                    lower = max(u - slack[p], 0.0)
                    cost += full_price * (u * u)
                    optimistic += full_price * (lower * lower)
                if optimistic < lowest:
                    lowest, costs[n, s, option] = optimistic, cost
                    chances[n, s, option] = found[i, p]
                    for k in range(K):
                        best[n, s, option, k] = tried[i, p, k]

    return propose, keep
