"""Between physical units and the scaled vectors of the Gymnasium spaces.

An observation holds, for each of the S places, `features` (D), `coefficients` (D x K), `caps` (K)
and `present` (1); then `queue` (K), `budget_left` (K) and `slots_left` (1). The last three range
over orders of magnitude, so they are stored as square roots. Where users stay, `new` (S) follows.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from cora_gym.core.actions import actions_of
from cora_gym.core.observation import Observation
from cora_gym.core.problem import THETA_IN_SQUARED_CAPS, Problem
from cora_gym.utils.checks import Array
from cora_gym.utils.jit import deferred, non_allocating

LIMIT = 1000.0
SLOTS_SCALE = 10_000.0


class Codec:
    """The spaces of a problem, and the scaling that belongs to them."""

    def __init__(self, problem: Problem) -> None:
        self.shape = places, size, resources = problem.shape
        user = [
            problem.feature_scale,
            problem.coefficient_scale.ravel(),
            problem.cap_scale,
            np.ones(1),
        ]
        server = [
            THETA_IN_SQUARED_CAPS * problem.slot_scale,
            SLOTS_SCALE * problem.slot_scale,
            np.full(1, SLOTS_SCALE),
        ]
        scale = np.concatenate(user * places + server)
        center = np.zeros_like(scale)
        center[: -2 * resources - 1].reshape(places, -1)[:, :size] = problem.feature_center
        self.scaling = np.stack([center, scale, 1 / scale])
        shown = ~np.isin(np.arange(size), problem.hidden_features)
        shown = np.concatenate([shown, shown.repeat(resources), np.ones(resources + 1)])
        self.scaling[2, : places * len(shown)] *= np.tile(
            shown, places
        )  # Hidden entries read as 0.
        self.length = len(scale) + places * problem.users_stay
        self.actions = actions_of(problem)

    def spaces(self) -> tuple[Box, Space[Any]]:
        """New observation and action spaces."""
        return Box(-LIMIT, LIMIT, (self.length,)), self.actions.space()

    def decode_batch(self, obs: Any) -> Observation:
        """Decode (N, L) observations; a lone one becomes a batch of one."""
        obs = np.asarray(obs, dtype=np.float32, order="C")
        if obs.shape[-1:] != (self.length,):
            raise ValueError(
                f"an observation has {self.length} entries, but this has shape {obs.shape}"
            )
        obs = obs.reshape(-1, self.length)
        n, (places, size, resources) = len(obs), self.shape
        parts = (
            np.empty((n, places, size)),
            np.empty((n, places, size, resources)),
            np.empty((n, places, resources)),
            np.empty((n, places), dtype=np.bool_),
            np.empty((n, resources)),
            np.empty((n, resources)),
            np.empty(n, dtype=np.int64),
        )
        new = parts[3]
        if self.length > (scaled := self.scaling.shape[1]):
            obs, new = obs[:, :scaled].copy(), obs[:, scaled:] > 0.5
        _reader(places, size, resources)(obs, self.scaling, *parts)
        return Observation(*parts, new)

    def decode(self, obs: Any) -> Observation:
        batch, lead = self.decode_batch(obs), np.shape(obs)[:-1]
        parts = (batch[name] for name in batch.__slots__)
        return Observation(*(part.reshape(lead + part.shape[1:])[()] for part in parts))


def _read_in_numpy(obs: Array, scaling: Array, *parts: Array) -> None:
    features, coefficients, caps, present, queue, budget_left, slots_left = parts
    (N, S, D, K), values = coefficients.shape, obs.astype(float)
    users = (values * scaling[1])[:, : -2 * K - 1].reshape(N, S, D + D * K + K + 1)
    np.greater(users[..., -1], 0.5, out=present)
    np.add(users[..., :D], scaling[0, :D] * present[..., None], out=features)
    coefficients[...] = users[..., D : -K - 1].reshape(coefficients.shape)
    caps[...] = users[..., -K - 1 : -1]
    server = np.square(values[:, -2 * K - 1 :]) * scaling[1, -2 * K - 1 :]
    queue[...], budget_left[...], slots_left[...] = (
        server[:, :K],
        server[:, K:-1],
        server[:, -1] + 0.5,
    )


@cache
def _reader(S: int, D: int, K: int) -> Callable[..., None]:
    @deferred(_read_in_numpy)
    @non_allocating
    def read(
        obs: Array,
        scaling: Array,
        features: Array,
        coefficients: Array,
        caps: Array,
        present: Array,
        queue: Array,
        budget_left: Array,
        slots_left: Array,
    ) -> None:
        center, scale, width = scaling[0], scaling[1], D + D * K + K + 1
        last, length = S * width + 2 * K, S * width + 2 * K + 1
        # Flat, so that the strides are constants.
        seen, x, z, most = obs.flat, features.flat, coefficients.flat, caps.flat
        for n in range(len(obs)):
            for s in range(S):
                at, user = n * length + s * width, n * S + s
                present.flat[user] = here = seen[at + width - 1] > 0.5
                for d in range(D):
                    x[user * D + d] = seen[at + d] * scale[d] + center[d] * here
                for j in range(D * K):
                    z[user * D * K + j] = seen[at + D + j] * scale[D + j]
                for k in range(K):
                    most[user * K + k] = seen[at + D + D * K + k] * scale[D + D * K + k]
        for k in range(K):
            j = S * width + k
            for n in range(len(obs)):
                root, left = np.float64(seen[n * length + j]), np.float64(seen[n * length + j + K])
                queue.flat[n * K + k] = root * root * scale[j]
                budget_left.flat[n * K + k] = left * left * scale[j + K]
        for n in range(len(obs)):
            root = np.float64(seen[n * length + last])
            slots_left.flat[n] = int(root * root * SLOTS_SCALE + 0.5)

    return read
