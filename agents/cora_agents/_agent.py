"""The step interface that every agent has, around a core that works on a batch of trials."""

from typing import Any

import numpy as np
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

from cora_gym._checks import Array, floats, whole
from cora_gym._codec import Codec, Observation, encode
from cora_gym._problem import Problem


class Agent:
    """`reset(info)`, `act(obs)` and `observe(info)`, for a single or a vector environment.

    An agent keeps the environment's `Problem` and nothing else of it, so it cannot see the truth.
    With `seed=s`, trial i acts as a lone agent with `seed=s + i` would.

    A subclass writes `_decide` and, if it learns, `_start` and `_learn`. Their arrays always have
    a leading axis of N trials.
    """

    batched = True

    def __init__(self, env: Any, seed: int | None = None) -> None:
        self.problem = problem_of(env)
        self._lead: tuple[int, ...] = (env.num_envs,) if hasattr(env, "num_envs") else ()
        self._trials = self._lead[0] if self._lead else 1
        self._seed = None if seed is None else whole("seed", seed)
        self._codec = Codec(self.problem)
        self._samples = 0.0

    @property
    def samples(self) -> float:
        """The answers that the agent has learned from, history included, as a mean over trials."""
        return self._samples

    def reset(self, info: dict[str, Any]) -> None:
        """Forget the last episode, and start from the history in the info of `env.reset`."""

    def act(self, obs: Array) -> Array:
        """The action for the waiting users."""
        view = self._codec.decode_batch(obs)
        if len(view.caps) != self._trials:
            raise ValueError(
                f"this agent was made for {self._trials} trial(s), but got {len(view.caps)}"
            )
        action = encode(self._decide(view), view.caps)
        return action if self._lead else action[0]

    def observe(self, info: dict[str, Any]) -> None:
        """Learn from the info of `env.step`."""
        if "history_features" in info:  # A vector environment has reset itself.
            self.reset(info)

    def _decide(self, view: Observation) -> Array:
        """The allocation, (N, S, K), in physical units."""
        raise NotImplementedError


class Learner(Agent):
    """An agent that learns from the history, and then from the answers as they arrive."""

    _started = False

    def reset(self, info: dict[str, Any]) -> None:
        size = self.problem.shape[1]
        features = floats("history_features", info["history_features"])
        complaints = floats("history_complaints", info["history_complaints"])
        count = complaints.shape[-1] if complaints.ndim else 0
        if complaints.shape != (*self._lead, count) or features.shape != (*complaints.shape, size):
            raise ValueError(
                f"the history has features {features.shape} and complaints {complaints.shape}, "
                f"but they must be {(*self._lead, count, size)} and {(*self._lead, count)}"
            )
        self._start(
            features.reshape(self._trials, count, size), complaints.reshape(self._trials, count)
        )
        self._samples, self._started = float(count), True

    def act(self, obs: Array) -> Array:
        if not self._started:
            raise RuntimeError("call agent.reset(info) with the info of env.reset() before act()")
        return super().act(obs)

    def observe(self, info: dict[str, Any]) -> None:
        if "history_features" in info:
            return self.reset(info)
        shape = (self._trials, self.problem.places)
        answered = info["answered"].reshape(shape)
        self._learn(self._points(info), info["complaint"].reshape(shape), answered)
        self._samples += int(np.count_nonzero(answered)) / self._trials
        return None

    def _points(self, info: dict[str, Any]) -> Array:
        """Where the agent takes the users who answer in this step to be, (N, S, D)."""
        points: Array = info["answered_features"]
        return points.reshape(self._trials, *self.problem.shape[:2])

    def _granted(self, view: Observation, allocation: Array) -> Array:
        """Where the agent takes the users of `view` to be once they have `allocation`."""
        return np.asarray(view.features + (view.coefficients * allocation[:, :, None]).sum(axis=3))

    def _state(self) -> dict[str, Array]:
        """All that the agent has learned, as its own arrays. The names are a stored format."""
        raise NotImplementedError

    def _restore(self, state: dict[str, Array]) -> None:
        for name, own in self._state().items():
            if (state[name].shape, state[name].dtype) != (own.shape, own.dtype):
                raise ValueError(f"{name} does not fit this agent")
            own[...] = state[name]

    def _start(self, features: Array, complaints: Array) -> None:
        """Start from a history of (N, I, D) features and (N, I) complaints."""
        raise NotImplementedError

    def _learn(self, points: Array, complaints: Array, answered: Array) -> None:
        """Take the answers, (N, S), of users at `points`, (N, S, D), where `answered`."""
        raise NotImplementedError


def problem_of(env: Any) -> Problem:
    problem = env if isinstance(env, Problem) else attribute(env, "problem")
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a CORA environment from gym.make or gym.make_vec, not {env!r}")
    return problem


def attribute(env: Any, name: str) -> Any:
    """Look through wrappers, and into the first member of a sync or async vector environment."""
    inner = getattr(env, "unwrapped", None)
    if isinstance(inner, SyncVectorEnv | AsyncVectorEnv):
        return inner.get_attr(name)[0]
    return getattr(inner, name, None)


def standardise(features: Array, problem: Problem) -> tuple[Array, Array]:
    """The centre and spread, (N, D), of each trial's history; the problem's where that is short."""
    trials, count, _ = features.shape
    if count < 10:
        return np.tile(problem.feature_center, (trials, 1)), np.tile(
            problem.feature_scale, (trials, 1)
        )
    columns = np.ascontiguousarray(features.transpose(0, 2, 1))
    spread = columns.std(axis=2)
    varies = spread > 1e-6 * problem.feature_scale
    return columns.mean(axis=2), np.where(varies, spread, problem.feature_scale)
