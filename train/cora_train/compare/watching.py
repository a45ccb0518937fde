"""What a user's code takes from a live environment: in training, or besides its episode.

This is to catch mistakes. An agent that makes an environment of its own is not seen.
"""

import operator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cora_gym import Scenario
from cora_gym.core.infos import TRUTH_KEYS
from cora_gym.envs.single import CoraEnv
from cora_gym.envs.vector import CoraVectorEnv

_TRUTH = ("complaint", "effect", "transition")


@dataclass
class Usage:
    """Totals for an environment and all its copies."""

    steps: int = 0
    answers: int = 0  # with those of each reset's history
    truth_was_read: bool = False

    def __deepcopy__(self, memo: Any) -> "Usage":
        return self


class _WatchedScenario(Scenario):
    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        if name in _TRUTH and value is not None and (usage := vars(self).get("_usage")):
            usage.truth_was_read = True
        return value


class _Watched:
    _usage: Usage
    _world: Any
    _training_from: int | None

    @property
    def scenario(self) -> Scenario:
        watched = object.__new__(_WatchedScenario)
        vars(watched).update(vars(self._world.scenario), _usage=self._usage)
        return watched

    def reset(self, **arguments: Any) -> Any:
        self._usage.answers += self._world.scenario.history * getattr(self, "num_envs", 1)
        if self._training_from is not None:
            arguments["seed"] = _shifted(arguments.get("seed"), self._training_from)
        return super().reset(**arguments)  # type: ignore[misc]

    def step(self, action: Any) -> Any:
        result = super().step(action)  # type: ignore[misc]
        self._usage.steps += 1
        for key in TRUTH_KEYS if self._training_from is not None else ():
            result[4].pop(key, None)
            result[4].pop("_" + key, None)
        self._usage.answers += int(np.count_nonzero(result[4].get("answered", ())))
        return result


class _WatchedEnv(_Watched, CoraEnv):
    pass


class _WatchedVectorEnv(_Watched, CoraVectorEnv):
    pass


def _shifted(seed: Any, by: int) -> Any:
    if np.ndim(seed):
        return [_shifted(each, by) for each in seed]
    return None if seed is None else by + operator.index(seed)


def watch(env: Any, training_from: int | None = None) -> Usage:
    """Count from now on. A wrapper would not do, since agents reach for `env.unwrapped`.

    Args:
        training_from: added to every seed, so that training never meets the users of a trial.
            The info then holds no truth either.
    """
    if training_from is not None:
        env.reset(seed=training_from)  # For training that never seeds it.
    base = env.unwrapped
    base.__class__ = _WatchedEnv if isinstance(base, CoraEnv) else _WatchedVectorEnv
    base._usage = usage = Usage()
    base._training_from = training_from
    return usage
