"""Playing trials: the pieces that every comparison is made of."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Protocol

import gymnasium as gym
import numpy as np

from cora_agents import lower_bound
from cora_agents.planning.bound import Bound
from cora_agents.planning.relaxation import NoBoundError
from cora_gym.core.infos import TRUTH_KEYS
from cora_gym.envs.arrivals import bytes_per_trial
from cora_gym.utils.checks import Array
from cora_train.compare.agent_spec import AgentSpec
from cora_train.compare.world_spec import WorldSpec
from cora_train.compare.wrapping import wrap
from cora_train.reports.objective import MEASURES, METRIC
from cora_train.runner.progress import phase
from cora_train.runner.runner import Piece, Result

_BYTES_PER_PIECE = 60e6


class Callback(Protocol):
    """Follows a piece slot by slot, for experiments that want more than the totals."""

    def __call__(self, slot: int, agent: Any, info: dict[str, Any]) -> None:
        """Called with slot 0 after the reset, and then after each step has been observed."""

    def result(self) -> Result:
        """Arrays with a leading axis of trials."""


def trial_pieces(
    name: str,
    spec: WorldSpec,
    player: AgentSpec,
    seeds: range,
    at_once: int | None = None,
    callback: Callable[[], Callback] | None = None,
) -> dict[str, Piece]:
    """One trial for each seed, in batches. `name` must be unique within the sweep."""
    fits = max(int(_BYTES_PER_PIECE // bytes_per_trial(spec.scenario)), 1)
    size = at_once or min(player.trials_at_once, fits)
    batches = (seeds[start : start + size] for start in range(0, len(seeds), size))
    return {
        f"{name} seeds {batch.start}-{batch.stop}": partial(play, spec, player, batch, callback)
        for batch in batches
    }


def join(results: Iterable[Result]) -> Result:
    """The results of consecutive batches as one."""
    results = list(results)
    return {key: np.concatenate([result[key] for result in results]) for key in results[0]}


def bound_piece(spec: WorldSpec) -> Result:
    """NaN where the world has no bound."""
    try:
        bound = lower_bound(spec.make())
    except NoBoundError:
        bound = Bound(np.nan, np.nan, np.full(len(spec.scenario.budget), np.nan))
    return {name: np.asarray(getattr(bound, name)) for name in ("rate", "no_resource", "prices")}


def play(
    spec: WorldSpec, player: AgentSpec, seeds: range, callback: Callable[[], Callback] | None = None
) -> Result:
    """For each trial: `rate`, `spend` (K) and `queue` (K) as means over slots, and `samples`.

    Where answers have a value, `rating` or `outcome` is the mean of its true expectation.

    The rate is the mean of the true complaint probability. It has the expectation of the share
    who complain, less noise, and it covers users whose answers never arrive.
    """
    spec = player.world(spec)
    try:
        if player.batched or (player.batched is None and _needs_batch(spec, player)):
            return _episode(spec.make(len(seeds)), player, seeds.start, len(seeds), callback)
        env = spec.make()
        return join(_episode(env, player, seed, 1, callback) for seed in seeds)
    except Exception as error:
        if player.is_own:
            error.add_note(f"(while playing {player.label}; CORA_DEBUG=1 shows the traceback)")
        raise


def _needs_batch(spec: WorldSpec, player: AgentSpec) -> bool:
    """A class that does not say gets single environments, unless only a vector one works."""

    def works(env: Any) -> bool:
        try:
            _episode(env, player, 0, getattr(env, "num_envs", 1), None, slots=1)
        except Exception:  # The real run raises it again, where it matters.
            return False
        return True

    return not works(spec.make()) and works(spec.make(2))


class _Scorer:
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

    def result(self, agent: Any) -> Result:
        scenario = self._scenario
        everyone = scenario.horizon * scenario.users_per_slot
        users = everyone if scenario.arrivals is None else np.maximum(self._users, 1)
        return {
            **{MEASURES[each.name].key: total.sum(axis=1) / users for each, total in self._totals},
            **{METRIC + name: total.sum(axis=1) / users for name, total in self._metrics.items()},
            "spend": self._spend.sum(axis=1) / scenario.horizon,
            "queue": self._queue / scenario.horizon,
            "samples": _samples(agent, scenario.history + self._answers.sum(axis=1)),
        }


class _ScoringWrapper(gym.Wrapper[Any, Any, Any, Any]):
    def __init__(self, env: Any, scorer: _Scorer) -> None:
        super().__init__(env)
        self._scorer = scorer

    def reset(self, **arguments: Any) -> Any:
        return self._scorer.reset(**arguments)

    def step(self, action: Any) -> Any:
        return self._scorer.step(action)


def _episode(
    env: Any,
    player: AgentSpec,
    seed: int,
    trials: int,
    callback: Callable[[], Callback] | None,
    slots: int | None = None,
) -> Result:
    scorer, slots = _Scorer(env, trials), slots or env.unwrapped.scenario.horizon
    stepper: Any = scorer
    if player.wrappers:
        env = stepper = wrap(_ScoringWrapper(env, scorer), player.wrappers)
    agent, follow = player.make(env, seed), callback() if callback else None
    obs, info = stepper.reset(seed=seed)
    agent.reset(info)
    if follow:
        follow(0, agent, info)
    with phase(player.label, slots, "slots", lambda: scorer.slots):
        while scorer.slots < slots:
            obs, _, _, _, info = stepper.step(agent.act(obs))
            agent.observe(info)
            if follow:
                follow(scorer.slots, agent, info | scorer.truth)
    return scorer.result(agent) | (follow.result() if follow else {})


def _samples(agent: Any, offered: Array) -> Array:
    """What the agent says that it learned from; if it does not say, all that it was offered."""
    claimed = getattr(agent, "samples", None)
    if not isinstance(claimed, int | float | np.number) or np.isclose(
        claimed, offered.mean(), rtol=1e-9
    ):
        return offered
    return np.full(len(offered), float(claimed))
