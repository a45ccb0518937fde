"""The native vector environment: a batch of trials."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from cora_gym.core.infos import Info, with_masks
from cora_gym.envs.base import BaseEnv
from cora_gym.envs.single import CoraEnv
from cora_gym.utils.checks import Array, one_of, whole

Seed = int | Sequence[int | None] | None


class CoraVectorEnv(BaseEnv, VectorEnv[Array, Array, Array]):
    """`num_envs` trials of `CoraEnv`, with the same arguments.

    After `reset(seed=s)`, trial i is the single environment after `reset(seed=s + i)`. All trials
    end together. `max_episode_steps` and `autoreset_mode` mean what they do in Gymnasium.
    """

    metadata = {**CoraEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        *,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **keywords: Any,
    ) -> None:
        self.num_envs = whole("num_envs", num_envs, 1)
        super().__init__((self.num_envs,), keywords)
        if not isinstance(autoreset_mode, AutoresetMode):
            one_of("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self._left_at_limit = -1  # The slots that are left when the episode is truncated.
        if max_episode_steps not in (None, -1):  # -1 is Gymnasium's "no limit".
            self._left_at_limit = self.horizon - whole("max_episode_steps", max_episode_steps, 1)
        self.single_observation_space, self.single_action_space = self._spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._everyone = np.ones(self.num_envs, dtype=bool)
        self._ended = False

    def reset(self, *, seed: Seed = None, options: Info | None = None) -> tuple[Array, Info]:
        self._check_options(options)
        if options and not np.all(options.get("reset_mask", True)):
            raise ValueError("the trials run in lockstep, so reset_mask must include them all")
        obs, info = self._begin(self._seeds(seed))
        self._ended = False
        return obs, with_masks(info, self._everyone)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, Info]:
        world, trials = self._world, self.num_envs
        terminated, truncated = np.zeros(trials, np.bool_), np.zeros(trials, np.bool_)
        if self._ended:
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ResetNeeded("the episode has ended: call reset() before step()")
            obs, info = self.reset()
            return obs, np.zeros(trials), terminated, truncated, info
        obs, rewards, info = world.step(actions)
        if self._renderer:
            self._renderer.record(info)
        rewards, info = rewards.copy(), with_masks(info, self._everyone)
        if world.slots_left in (0, self._left_at_limit):
            terminated[:] = world.slots_left == 0
            truncated[:] = world.slots_left == self._left_at_limit
            self._ended = True
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                final = {"final_obs": np.fromiter(obs, object, trials), "final_info": info}
                obs, info = self.reset()
                info |= with_masks(final, self._everyone)
        return obs, rewards, terminated, truncated, info

    def render(self) -> Any:
        return tuple(map(self._frame, range(self.num_envs))) if self._renderer else None

    def call(self, name: str) -> tuple[Any, ...]:
        """`render` as `SyncVectorEnv` offers it, which is how skrl asks for it at each step."""
        if name != "render":
            raise AttributeError(f"the trials are not separate environments; call {name} directly")
        return self.render() or (None,) * self.num_envs

    def _seeds(self, seed: Seed) -> Sequence[int | None] | None:
        seeded = self._world.arrivals.seeded
        if seed is None:
            if seeded:
                return None
            seed = int(self.np_random.integers(2**62))
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.num_envs:
                raise ValueError(f"got {len(seed)} seeds for {self.num_envs} trials")
            seeds = [None if each is None else whole("seed", each) for each in seed]
            if seeded:
                return seeds
            return [int(self.np_random.integers(2**62)) if s is None else s for s in seeds]
        first = whole("seed", seed)
        super().reset(seed=first)
        return range(first, first + self.num_envs)
