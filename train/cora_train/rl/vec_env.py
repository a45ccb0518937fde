"""The native vector environment behind Stable-Baselines3's `VecEnv` interface."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from cora_gym.core.infos import Info, split
from cora_gym.envs.vector import CoraVectorEnv
from cora_gym.utils.checks import Array


class SB3VecEnv(VecEnv):
    """The native vector environment as a `VecEnv` that Stable-Baselines3 can train on.

    It steps, resets and fills `infos` and `reset_infos` as SB3's `DummyVecEnv` does. It needs the
    `train` extra.

    Args:
        env: a CORA environment from `gym.make_vec`.

    Attributes:
        info: the last step's arrays, with their leading axis of trials.

    Examples:
        >>> venv = cora_train.SB3VecEnv(gym.make_vec("CORA-v0", 4))
        >>> obs = venv.reset()
        >>> obs, rewards, dones, infos = venv.step(np.zeros((4, 1), np.float32))
        >>> rewards.shape, len(infos)
        ((4,), 4)
    """

    def __init__(self, env: Any) -> None:
        if not isinstance(getattr(env, "unwrapped", None), CoraVectorEnv):
            raise TypeError(f"expected a CORA environment from gym.make_vec, not {env!r}")
        self.env = env
        self.info: Info = {}
        self._next_seeds: Sequence[int | None] | None = None
        self._next_options: list[dict[str, Any]] = [{}]
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        self._next_seeds = super().seed(seed)
        return self._next_seeds

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        each = [options or {}] if options is None or isinstance(options, dict) else options
        self._next_options = deepcopy(each)

    def reset(self) -> Array:
        seeds, (options, *others) = self._next_seeds, self._next_options
        self._next_seeds, self._next_options = None, [{}]
        if any(repr(each) != repr(options) for each in others):
            raise ValueError("the trials are one environment, so all need the same options")
        obs, info = self.env.reset(seed=seeds, options=options or None)
        self.reset_infos = split(info, self.num_envs)
        return np.asarray(obs)

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        obs, rewards, terminated, truncated, info = self.env.step(self._actions)
        dones, last = terminated | truncated, obs
        if "final_info" in info:  # The vector has reset itself in this step.
            last, self.info = info["final_obs"], info["final_info"]
            first = {key: value for key, value in info.items() if "final_" not in key}
            self.reset_infos = split(first, self.num_envs)
        else:
            self.info = info
            if dones[0]:
                obs, first = self.env.reset()
                self.reset_infos = split(first, self.num_envs)
        cut = {"TimeLimit.truncated": (truncated & ~terminated).tolist()}
        infos = split(self.info | cut, self.num_envs)
        for each, row in zip(infos, last, strict=True) if dones[0] else ():
            each["terminal_observation"] = row
        return obs, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Any:
        return self.env.render()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.env.unwrapped, attr_name) for _ in self._trials(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        setattr(self.env.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        self._require_all(indices)
        result = getattr(self.env.unwrapped, method_name)(*arguments, **keywords)
        return list(result) if method_name == "action_masks" else [result] * self.num_envs

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._trials(indices)]

    def _trials(self, indices: VecEnvIndices) -> list[int]:
        if indices is None:
            return list(range(self.num_envs))
        return [indices] if isinstance(indices, int) else list(indices)

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._trials(indices)) != set(range(self.num_envs)):
            raise ValueError("the trials are one environment, so indices must include them all")
