"""The native vector environment behind Stable-Baselines3's `VecEnv` interface."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from cora_gym._checks import Array
from cora_gym._vector_env import CoraVectorEnv


class SB3VecEnv(VecEnv):
    """`SB3VecEnv(gym.make_vec("CORA-v0", 256))` is an environment that SB3 can train on.

    As SB3 expects, the last step of an episode returns the first observation of the next, with
    `terminal_observation` and `TimeLimit.truncated` in the infos. Those otherwise hold only `cost`,
    since more for each trial would take longer than the step. `info` has the last step's arrays.
    """

    def __init__(self, env: Any) -> None:
        if not isinstance(getattr(env, "unwrapped", None), CoraVectorEnv):
            raise TypeError(f"expected a CORA environment from gym.make_vec, not {env!r}")
        self.env = env
        self.info: dict[str, Any] = {}
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Array:
        obs, _ = self.env.reset(seed=None if self._seeds[0] is None else self._seeds)
        self._reset_seeds()
        return np.asarray(obs)

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        obs, rewards, dones, _, self.info = self.env.step(self._actions)
        infos = mark_end([{"cost": cost} for cost in self.info["cost"].tolist()], obs, dones[0])
        return self.reset() if dones[0] else obs, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Any:
        return self.env.render()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.env.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        setattr(self.env.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        self._require_all(indices)
        return [getattr(self.env.unwrapped, method_name)(*arguments, **keywords)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError("the trials are one environment, so indices must include them all")


def mark_end(infos: list[dict[str, Any]], obs: Array, ended: bool) -> list[dict[str, Any]]:
    """Add what SB3 looks for if the step that led to `obs` was the last."""
    for info, row in zip(infos, obs, strict=True) if ended else ():
        info.update({"terminal_observation": row, "TimeLimit.truncated": False})
    return infos
