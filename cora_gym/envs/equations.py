"""The equations of one slot in plain NumPy. `dynamics` compiles the same; a test compares them.

A slot has S users with D features each, and there are K resources. Until compiling repays, the
environment runs `allocate` and `move` as they stand here, over a leading axis of trials.
"""

from collections.abc import Callable

import numpy as np

from cora_gym.core.menu import share_room
from cora_gym.core.problem import Problem
from cora_gym.core.sampling import Users
from cora_gym.utils.checks import Array


def slot(
    problem: Problem,
    truth: Callable[[Array], Array],
    users: Users,
    action: Array,
    draws: Array,
    queue: Array,
    budget_left: Array,
) -> tuple[float, Array, Array]:
    """One slot of the paper's model. Returns the reward, the next queues and the budget left."""
    room = np.minimum(problem.slot_cap, budget_left)
    allocation = allocate(action, users.caps, room)  # r, (S, K)
    after = move(users.features, users.coefficients, allocation)  # g, (S, D)
    complaints = draws < truth(after)  # Each user complains with probability G(g).
    spent = allocation.sum(axis=0)
    next_queue = np.maximum(queue + spent - problem.budget, 0)  # Eq. 7
    drift = (next_queue**2 - queue**2) / 2  # V(t + 1) - V(t), for V = Q² / 2
    reward = -complaints.sum() - (drift / problem.theta).sum()
    return reward, next_queue, budget_left - spent


def allocate(action: Array, caps: Array, room: Array) -> Array:
    """From -1 for nothing to 1 for a user's cap B. If that exceeds `room`, all give up a share."""
    shares = (np.minimum(np.maximum(action, -1.0, dtype=float), 1.0) + 1) / 2
    return share_room(shares * caps, room)


def move(features: Array, coefficients: Array, allocation: Array) -> Array:
    """g = x + Zr (Eq. 1)."""
    for k in range(allocation.shape[-1]):
        features = features + coefficients[..., k] * allocation[..., k, None]
    return features
