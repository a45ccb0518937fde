"""The totals of a batch of trials, taken where the agent cannot change them."""

from typing import Any

import gymnasium as gym
import numpy as np

from cora_gym.core.infos import TRUTH_KEYS
from cora_gym.utils.checks import Array
from cora_train.reports.objective import MEASURES, METRIC
from cora_train.runner.runner import Result


class Scorer:
    """Steps an environment and keeps its scores, beneath any wrappers of the agent's own."""

    def __init__(self, env: Any, trials: int) -> None:
        self._env, self._scenario = env, env.unwrapped.scenario
        places, _, resources = env.unwrapped.problem.shape
        self.slots, self.truth = 0, dict[str, Array]()
        self._answers, measures = np.zeros((trials, places)), self._scenario._outcome.measures
        self._totals = [(each, np.zeros((trials, places))) for each in measures]
        self._metrics = {name: np.zeros((trials, places)) for name in env.unwrapped.metric_names}
        self._spend = np.zeros((trials, places, resources))
        self._queue, self._users = np.zeros((trials, resources)), np.zeros(trials)

    def reset(self, **arguments: Any) -> Any:
        if self.slots:
            raise ValueError("a wrapper has reset the environment in the middle of a trial")
        self._obs, info = self._env.reset(**arguments)
        return self._obs.copy(), info

    def step(self, action: Any) -> Any:
        if self._scenario.arrivals is not None:
            self._users += self._env.unwrapped.decode(self._obs).present.sum(axis=-1)
        obs, *others, info = self._env.step(action)
        if self._scenario.arrivals is not None:
            self._obs = obs.copy()
        self.truth = {key: info.pop(key) for key in TRUTH_KEYS if key in info}
        for key in self.truth:  # The agent never sees them.
            info.pop("_" + key, None)
        for measure, total in self._totals:
            total += self.truth[measure.expected_key]
        for name, total in self._metrics.items():
            total += info[name]
        self._spend += info["allocation"]
        self._queue += info["queue"]
        self._answers += info["answered"]
        self.slots += 1
        return obs, *others, info

    def result(self) -> Result:
        scenario = self._scenario
        everyone = scenario.horizon * scenario.users_per_slot
        users = everyone if scenario.arrivals is None else np.maximum(self._users, 1)
        return {
            **{MEASURES[each.name].key: total.sum(axis=1) / users for each, total in self._totals},
            **{METRIC + name: total.sum(axis=1) / users for name, total in self._metrics.items()},
            "spend": self._spend.sum(axis=1) / scenario.horizon,
            "queue": self._queue / scenario.horizon,
            "samples": scenario.history + self._answers.sum(axis=1),
        }


class ScoringWrapper(gym.Wrapper[Any, Any, Any, Any]):
    def __init__(self, env: Any, scorer: Scorer) -> None:
        super().__init__(env)
        self._scorer = scorer

    def reset(self, **arguments: Any) -> Any:
        return self._scorer.reset(**arguments)

    def step(self, action: Any) -> Any:
        return self._scorer.step(action)
