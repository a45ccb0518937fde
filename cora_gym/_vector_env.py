"""The native vector environment: a batch of trials."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from cora_gym._checks import Array, whole
from cora_gym._env import CoraEnv
from cora_gym._front import Front


class CoraVectorEnv(Front, VectorEnv[Array, Array, Array]):
    """`num_envs` trials of `CoraEnv`, with the same arguments.

    After `reset(seed=s)`, trial i is the single environment after `reset(seed=s + i)`. All trials
    end together. The next step ignores its action, and returns what `reset()` would with reward 0.
    """

    metadata = {**CoraEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(self, num_envs: int = 1, **keywords: Any) -> None:
        self.num_envs = whole("num_envs", num_envs, 1)
        super().__init__((self.num_envs,), keywords)
        self.single_observation_space, self.single_action_space = self._world.codec.spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._everyone = np.ones(self.num_envs, dtype=bool)

    def reset(
        self, *, seed: int | Sequence[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise ValueError("the trials run in lockstep, so reset_mask must include them all")
        obs, info = self._world.reset(self._seeds(seed))
        if self._renderer:
            self._renderer.start()
        return obs, self._with_masks(info)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        world, trials = self._world, self.num_envs
        if world.started and world.slots_left == 0:
            (obs, info), reward = self.reset(), np.zeros(trials)
        else:
            obs, scores, info = world.step(actions)
            reward, info["cost"] = scores[0].copy(), scores[1].copy()
            if self._renderer:
                self._renderer.record(info)
            info = self._with_masks(info)
        terminated = np.zeros(trials, np.bool_) if world.slots_left else self._everyone.copy()
        return obs, reward, terminated, np.zeros(trials, np.bool_), info

    def render(self) -> Any:
        return tuple(map(self._frame, range(self.num_envs))) if self._renderer else None

    def _seeds(self, seed: int | Sequence[int] | None) -> Sequence[int] | None:
        if seed is None:
            if self._world.arrivals.seeded:
                return None
            seed = int(self.np_random.integers(2**62))
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.num_envs:
                raise ValueError(f"got {len(seed)} seeds for {self.num_envs} trials")
            return [whole("seed", each) for each in seed]
        first = whole("seed", seed)
        super().reset(seed=first)
        return range(first, first + self.num_envs)

    def _with_masks(self, info: dict[str, Any]) -> dict[str, Any]:
        """Gymnasium's wrappers look under `_key` to see which trials have `key`."""
        info.update(dict.fromkeys(_masks(*info), self._everyone.copy()))
        return info


@cache
def _masks(*keys: str) -> tuple[str, ...]:
    return tuple("_" + key for key in keys)
