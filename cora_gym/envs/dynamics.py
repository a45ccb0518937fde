"""The `equations` of one slot, compiled, over a batch of N trials. Read those first.

`users[row]` holds the waiting users, in the layout of `Arrivals`. `server`, (2, K, N), holds
the queues and the budget left. `constants` is from `make_constants`. The other arrays have
the shapes of the step's info, and are indexed flat, so that one trial needs no batch axis.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from cora_gym.core import answers
from cora_gym.core.answers import ABSENT
from cora_gym.core.codec import LIMIT
from cora_gym.envs import dynamics_in_numpy
from cora_gym.envs.constants import (
    BUDGET,
    BUDGET_LEFT,
    COMPLAINTS_AT_ONCE,
    DRIFT_WEIGHT,
    ENFORCE_BUDGET,
    QUEUE,
    SHARED_Z,
    SLOT_CAP,
    SWITCHES,
)
from cora_gym.utils.checks import Array
from cora_gym.utils.jit import deferred, inline, non_allocating

complains, responds = inline(answers.complains), inline(answers.responds)


@inline
def next_queue(queue: float, spent: float, budget: float) -> float:
    """Q(t + 1) = max(Q(t) + r - r̄, 0), the virtual queue of Eq. 7."""
    return max(queue + spent - budget, 0.0)


@inline
def drift(queue: float, next_queue: float) -> float:
    """V(t + 1) - V(t), for the Lyapunov function V = Q² / 2."""
    return (next_queue * next_queue - queue * queue) / 2


@cache
def kernels(
    S: int, D: int, K: int, own_z: bool, hidden_z: bool, moves: bool = True
) -> tuple[Callable[..., Any], ...]:
    """`allocate`, `settle` and `observe`, for a shape and for a shared or a per-user Z.

    With `hidden_z`, the observation shows the shared Z although each user has their own. Unless
    it `moves` users, `allocate` leaves that to a caller who has more to do first.
    """
    shown_z = own_z and not hidden_z
    X, CAP, Z = 1, 1 + D, 1 + D + K  # Where these start in a user's record, after the draw.

    @deferred(partial(dynamics_in_numpy.allocate, own_z, moves))
    @non_allocating
    def allocate(
        action: Array,
        users: Array,
        row: int,
        server: Array,
        constants: Array,
        allocation: Array,
        features: Array,
        features_after: Array,
    ) -> bool:
        """Grant r within the caps and the budget left, and move users to x + Zr. False on NaN."""
        asked, r, x, g = action.flat, allocation.flat, features.flat, features_after.flat
        valid, enforce_budget, N = True, constants[SWITCHES, ENFORCE_BUDGET] > 0, users.shape[3]
        for k in range(K):  # Short loops without branches, since those vectorise.
            for s in range(S):
                for n in range(N):
                    i = (n * S + s) * K + k
                    valid &= asked[i] == asked[i]
                    r[i] = (min(max(asked[i], -1.0), 1.0) + 1) / 2 * users[row, s, CAP + k, n]
            slot_cap = constants[SLOT_CAP, k]
            for n in range(N):
                total = 0.0
                most = min(slot_cap, server[BUDGET_LEFT, k, n]) if enforce_budget else slot_cap
                for s in range(S):
                    total += r[(n * S + s) * K + k]
                for s in range(S):  # Everyone in a full slot gives up the same share.
                    i = (n * S + s) * K + k
                    r[i] = r[i] / total * most if total > most else r[i]
        for n in range(N):
            for s in range(S):
                for d in range(D):
                    x[(n * S + s) * D + d] = users[row, s, X + d, n]
        if not moves:
            return valid
        for n in range(N):
            for s in range(S):
                user = n * S + s
                for d in range(D):
                    moved = x[user * D + d]
                    for k in range(K):
                        j = d * K + k
                        z = users[row, s, Z + j, n] if own_z else constants[SHARED_Z, j]
                        moved += z * r[user * K + k]
                    g[user * D + d] = moved
        return valid

    @deferred()
    @non_allocating
    def settle(
        truth: Array,
        users: Array,
        row: int,
        server: Array,
        constants: Array,
        allocation: Array,
        chance: Array,
        complaint: Array,
        answered: Array,
        queue: Array,
        resource_costs: Array,
        scores: Array,
    ) -> bool:
        """Let users complain with probability `truth`, update the queues and the budget left.

        `scores`, (2, N), gets the reward and the cost. False if `truth` is not in [0, 1].
        """
        valid, at_once = True, constants[SWITCHES, COMPLAINTS_AT_ONCE]
        for user in range(len(truth)):
            valid &= (truth[user] >= 0) & (truth[user] <= 1)
        if not valid:
            return False
        reward, cost = scores[0], scores[1]
        for n in range(users.shape[3]):
            complaints = 0.0
            for s in range(S):
                user, draw = n * S + s, users[row, s, 0, n]
                chance.flat[user] = g = truth[user] if draw != ABSENT else 0.0
                complaint.flat[user] = y = complains(draw, g)
                answered.flat[user] = responds(draw)
                complaints += y
            reward[n], cost[n] = 0.0 - complaints * at_once, 0.0
        for k in range(K):
            budget, weight = constants[BUDGET, k], constants[DRIFT_WEIGHT, k]
            per_budget = 1 / (budget * K)  # With no budget, any spending is infinitely over it.
            for n in range(users.shape[3]):
                spent, old = 0.0, server[QUEUE, k, n]
                for s in range(S):
                    spent += allocation.flat[(n * S + s) * K + k]
                server[QUEUE, k, n] = queue.flat[n * K + k] = new = next_queue(old, spent, budget)
                server[BUDGET_LEFT, k, n] = max(server[BUDGET_LEFT, k, n] - spent, 0.0)
                reward[n] -= drift(old, new) * weight
                cost[n] += spent * per_budget if spent > 0 else 0.0
                resource_costs.flat[n * K + k] = spent / budget if spent > 0 else 0.0
        return True

    @deferred(partial(dynamics_in_numpy.observe, D, shown_z))
    @non_allocating
    def observe(
        users: Array, row: int, server: Array, constants: Array, slots_left: int, observation: Array
    ) -> None:
        """Write the scaled observation, in the layout of `Codec`."""
        obs, width = observation.flat, D + D * K + K + 1
        last = S * width + 2 * K
        center, per_scale = constants[0], constants[2]
        time_left = math.sqrt(slots_left * per_scale[last])
        for n in range(users.shape[3]):
            start = n * (last + 1)
            for s in range(S):
                at = start + s * width
                for d in range(D):
                    obs[at + d] = (users[row, s, X + d, n] - center[d]) * per_scale[d]
                for j in range(D * K):
                    z = users[row, s, Z + j, n] if shown_z else constants[SHARED_Z, j]
                    obs[at + D + j] = z * per_scale[D + j]
                for k in range(K):
                    obs[at + D + D * K + k] = users[row, s, CAP + k, n] * per_scale[D + D * K + k]
                obs[at + width - 1] = 1.0
                if users[row, s, 0, n] == ABSENT or slots_left == 0:
                    for j in range(width):
                        obs[at + j] = 0.0
            for part in range(2):
                for k in range(K):
                    j = S * width + part * K + k
                    obs[start + j] = math.sqrt(np.float32(server[part, k, n] * per_scale[j]))
            obs[start + last] = time_left
        for i in range(observation.size):
            obs[i] = min(max(obs[i], np.float32(-LIMIT)), np.float32(LIMIT))

    return allocate, settle, observe
