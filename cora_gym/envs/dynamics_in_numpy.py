"""The kernels of `dynamics` that loop over features, for any shape and to the same bit."""

import math

import numpy as np

from cora_gym.core.answers import ABSENT
from cora_gym.core.codec import LIMIT
from cora_gym.envs import equations
from cora_gym.envs.constants import (
    BUDGET_LEFT,
    ENFORCE_BUDGET,
    SHARED_Z,
    SLOT_CAP,
    SWITCHES,
)
from cora_gym.utils.checks import Array


def allocate(
    own_z: bool,
    moves: bool,
    action: Array,
    users: Array,
    row: int,
    server: Array,
    constants: Array,
    allocation: Array,
    features: Array,
    features_after: Array,
) -> bool:
    slot, D, K = users[row].transpose(2, 0, 1), features.shape[-1], allocation.shape[-1]
    x, caps = slot[..., 1 : 1 + D], slot[..., 1 + D : 1 + D + K]
    z = slot[..., 1 + D + K :] if own_z else constants[SHARED_Z, : D * K]
    room = constants[SLOT_CAP, :K]
    if constants[SWITCHES, ENFORCE_BUDGET]:
        room = np.minimum(room, server[BUDGET_LEFT].T)
    r = equations.allocate(action.reshape(caps.shape), caps, room)
    allocation[...], features[...] = r, x
    if moves:
        features_after[...] = equations.move(x, z.reshape(*z.shape[:-1], D, K), r)
    return not np.count_nonzero(action != action)


@np.errstate(all="ignore")
def observe(
    D: int,
    shown_z: bool,
    users: Array,
    row: int,
    server: Array,
    constants: Array,
    slots_left: int,
    observation: Array,
) -> None:
    slot, K = users[row].transpose(2, 0, 1), server.shape[1]
    (N, S, _), width = slot.shape, D + D * K + K + 1
    obs, shown = observation.reshape(N, -1), np.empty((N, S, width))
    shown[..., :D] = slot[..., 1 : 1 + D] - constants[0, :D]
    shown[..., D : -K - 1] = slot[..., 1 + D + K :] if shown_z else constants[SHARED_Z, : D * K]
    shown[..., -K - 1 : -1] = slot[..., 1 + D : 1 + D + K]
    shown[..., -1] = 1.0
    shown *= constants[2, :width]
    shown[slot[..., 0] == ABSENT if slots_left else ...] = 0.0
    obs[:, : S * width] = shown.reshape(N, -1)
    roots = obs[:, S * width : -1]
    roots[...] = server.reshape(-1, N).T * constants[2, S * width : -1]
    np.sqrt(roots, out=roots)
    obs[:, -1] = math.sqrt(slots_left * constants[2, -1])
    np.minimum(np.maximum(obs, -LIMIT), LIMIT, out=obs)
