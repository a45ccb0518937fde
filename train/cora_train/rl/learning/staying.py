"""The task where users stay, so that an action changes the later rewards of its place."""

from dataclasses import replace

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from cora_gym import Scenario
from cora_gym.core.transition import draw_stays
from cora_gym.utils.checks import Array
from cora_train.compare.world_spec import WorldSpec
from cora_train.rl.learning.task import Task
from cora_train.rl.recipe import Recipe

_SAMPLED_PLACES, _SAMPLED_SLOTS = 32, 100


class StayingTask(Task):
    """A place's episode goes on from one user to the next, since its loss counts whoever holds it.

    It is truncated and never terminated, so the critic's value stands in for the rest.
    """

    _changing_episode = 256

    def __init__(self, spec: WorldSpec, recipe: Recipe) -> None:
        if recipe["twins"] > 1:
            raise ValueError("twins must be 1 where users stay, since their states would differ")
        super().__init__(spec, recipe)
        size = self.problem.shape[1]
        scale = self.scaling.scale[:size]
        np.maximum(scale, _reach(spec.scenario, self.scaling.center[:size]) / 2, out=scale)

    def step_wait(self) -> VecEnvStepReturn:
        rows, rewards, dones, infos = super().step_wait()
        if self._view.slots_left[0] > 1:
            return rows, rewards, dones, infos
        infos = [{"terminal_observation": row, "TimeLimit.truncated": True} for row in rows]
        return self.reset(), rewards, ~dones, infos

    def _horizon(self, round_slots: int, changing: bool) -> int:
        """One slot more, which is never played. After the last, there would be no user to value."""
        return super()._horizon(round_slots, changing) + 1

    def _centered(self, rewards: Array) -> Array:
        """Less the slot's mean. Its discounted sum would dwarf the differences between states."""
        return rewards - rewards.mean() if rewards.size > 1 else rewards


def _reach(scenario: Scenario, center: Array) -> Array:
    """How far users' features go from `center`, (D,). A problem's scales are those of newcomers."""
    rngs = np.random.default_rng(0).spawn(_SAMPLED_PLACES)
    features = draw_stays(replace(scenario, history=_SAMPLED_SLOTS), rngs)[0].features
    features[..., list(scenario.hidden_features)] = 0.0
    return np.asarray(np.sqrt(np.square(features - center).mean(axis=(0, 1))))


def task_for(spec: WorldSpec, recipe: Recipe) -> Task:
    return (Task if spec.scenario.transition is None else StayingTask)(spec, recipe)
