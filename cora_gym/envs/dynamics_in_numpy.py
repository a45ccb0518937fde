"""What runs in place of the kernels of `dynamics` until compiling repays, to the same bit."""

import math

import numpy as np

from cora_gym.core.answers import ABSENT, complains, responds
from cora_gym.core.codec import LIMIT
from cora_gym.envs import equations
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


@np.errstate(all="ignore")
def allocate(
    own_z: bool,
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
    r = equations.allocate(action.astype(float).reshape(caps.shape), caps, room)
    allocation[...], features[...] = r, x
    features_after[...] = equations.move(x, z.reshape(*z.shape[:-1], D, K), r)
    return not np.count_nonzero(action != action)


@np.errstate(all="ignore")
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
    if np.count_nonzero((truth >= 0) & (truth <= 1)) < len(truth):
        return False
    draws, K = users[row, :, 0].T, server.shape[1]
    chance[...] = chances = truth.reshape(draws.shape) * (draws != ABSENT)
    complaint[...] = complained = complains(draws, chances)
    answered[...] = responds(draws)
    budget = constants[BUDGET, :K]
    spent = equations.add_up(allocation.reshape(*draws.shape, K), axis=1)
    charged = np.add.reduce(complained, axis=1) * constants[SWITCHES, COMPLAINTS_AT_ONCE]
    scores[0], after = equations.settle(
        charged, spent, server[QUEUE].T, budget, constants[DRIFT_WEIGHT]
    )
    queue[...], server[QUEUE] = after, after.T
    server[BUDGET_LEFT] = np.maximum(server[BUDGET_LEFT] - spent.T, 0.0)
    # With no budget, spending nothing gives NaN, which `fmax` turns into 0.
    resource_costs[...] = np.fmax(spent / budget, 0.0)
    scores[1] = equations.add_up(np.fmax(spent * (1 / (budget * K)), 0.0), axis=1)
    return True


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
