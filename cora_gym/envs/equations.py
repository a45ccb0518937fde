"""The equations of one slot, in plain NumPy. A small run uses these; `dynamics` compiles the same.

A slot has S users with D features each, and there are K resources. Leading axes are trials.
"""

from typing import Any

import numpy as np

from cora_gym.utils.checks import Array


def allocate(action: Array, caps: Array, room: Array) -> Array:
    """The amounts r, (S, K): a share of each user's cap B, and together at most `room`, (K,)."""
    asked = (np.minimum(np.maximum(action, -1.0), 1.0) + 1) / 2 * caps
    total, room = add_up(asked, axis=-2)[..., None, :], room[..., None, :]
    return np.where(total > room, asked / total * room, asked)


def move(features: Array, coefficients: Array, allocation: Array) -> Array:
    """x + Zr (Eq. 1), (S, D), from x, (S, D), and Z, (S, D, K)."""
    for k in range(allocation.shape[-1]):
        features = features + coefficients[..., k] * allocation[..., k, None]
    return features


def settle(
    complaints: Array, spent: Array, queue: Array, budget: Array, per_theta: Array
) -> tuple[Array, Array]:
    """The reward and the next queues, from the complaints and what the slot took, (K,)."""
    after = np.maximum(queue + spent - budget, 0.0)  # Q(t + 1), Eq. 7
    drift = (after * after - queue * queue) / 2  # V(t + 1) - V(t), for V = Q² / 2
    reward = 0.0 - complaints
    for k in range(len(budget)):
        reward = reward - drift[..., k] * per_theta[k]
    return reward, after


def add_up(values: Array, axis: int) -> Any:
    """A sum from first to last, as a kernel adds. `np.sum` adds in pairs, to other last bits."""
    if values.shape[axis] > 1:
        values = np.add.accumulate(values, axis=axis)
    return values.take(-1, axis=axis)
