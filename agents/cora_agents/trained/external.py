"""A policy from elsewhere as an agent: a function, an object with `predict`, or an SB3 model.

It is handed the environment's observations as they are, wrappers and all.
"""

import inspect
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cora_agents.environment.view import EnvView, view_of
from cora_gym.utils.checks import Array, whole

# The actions for N observations, given which of the N trials start an episode with them.
Player = Callable[[Any, Array], Any]


class External:
    """Acts deterministically where the policy can, keeps its memory, and learns no more.

    Args:
        source: the policy.
        samples: the answers that it learned from, if it does not say so itself.
        options: for an SB3 model, `vecnormalize`.
    """

    batched = True

    def __init__(
        self, env: Any, seed: int | None, source: Any, samples: Any = None, **options: Any
    ) -> None:
        self._view = view = view_of(env)
        self.problem, self._vector, trials = view.problem, bool(view.num_envs), view.trials
        start = getattr(source, "make_player", None) or _Callable(source).make_player
        self._play: Player = start(view, seed or 0, **options)
        self._starts = np.ones(trials, dtype=bool)
        samples = getattr(source, "samples", None) if samples is None else whole("samples", samples)
        self.samples = float(samples) if isinstance(samples, int | float | np.number) else math.nan

    def reset(self, info: dict[str, Any]) -> None:
        self._starts |= info.get("_history_features", True)

    def act(self, obs: Any) -> Any:
        shape, trials = self._view.observation_space.shape, self._view.trials
        if shape is None:  # A dictionary or a tuple, which only a lone policy is handed.
            if self._vector:
                raise ValueError("a policy plays such observations only in a single environment")
            batch = [obs]
        elif np.shape(obs) == (expected := (trials,) * self._vector + shape):
            batch = np.reshape(obs, (trials, *shape))  # type: ignore[assignment]
        else:
            raise ValueError(f"the observation has shape {np.shape(obs)}, but must have {expected}")
        actions = self._play(batch, self._starts)
        self._starts = np.zeros(trials, dtype=bool)
        return actions if self._vector else actions[0]

    def observe(self, info: dict[str, Any]) -> None:
        if "history_features" in info:  # Some trials of a vector have reset themselves.
            self.reset(info)


class _Callable:
    """A function of the observation, or an object whose `predict` is one."""

    def __init__(self, source: Any) -> None:
        self._source, self._function = source, getattr(source, "predict", source)
        try:
            self._takes = set(inspect.signature(self._function).parameters)
        except (TypeError, ValueError):  # Compiled functions may have no signature.
            self._takes = set()
        self._needs_rows: bool | None = None

    def make_player(self, view: EnvView, first_trial: int, **options: Any) -> Player:
        for name in options:
            raise TypeError(f"unknown keyword {name!r} for a policy; it takes samples and wrappers")
        batched, shape = getattr(self._source, "batched", False), view.action_space.shape
        states: list[Any] = [None] * view.trials

        def play(obs: Any, starts: Array) -> Array:
            if starts.all() and callable(reset := getattr(self._source, "reset", None)):
                reset()
            if batched:
                action, states[0] = self._call(obs, None if starts.all() else states[0], starts)
                return _shaped(action, (len(obs), *shape))
            actions = []
            for i, start in enumerate(starts):
                action, states[i] = self._one(obs[i], None if start else states[i], starts[i, None])
                actions.append(_shaped(action, shape))
            return np.stack(actions)

        return play

    def _one(self, obs: Any, state: Any, start: Array) -> tuple[Any, Any]:
        """scikit-learn and d3rlpy predict only for a batch, which the first call shows."""
        if self._needs_rows is None and isinstance(obs, np.ndarray):
            self._needs_rows = False
            try:
                return self._call(obs, state, start)
            except Exception as error:
                self._needs_rows = True
                try:
                    return self._call(obs[None], state, start)
                except Exception:
                    raise error from None
        return self._call(obs[None] if self._needs_rows else obs, state, start)

    def _call(self, obs: Any, state: Any, starts: Array) -> tuple[Any, Any]:
        offered = {"state": state, "episode_start": starts, "deterministic": True}
        torch = sys.modules.get("torch")
        if torch and isinstance(self._function, torch.nn.Module):
            obs = torch.as_tensor(obs)
        with _evaluating(getattr(self._function, "__self__", self._function)):
            result = self._function(obs, **{k: v for k, v in offered.items() if k in self._takes})
        # As in SB3, a pair is the action and the state; two numbers are an action.
        paired = isinstance(result, tuple) and len(result) == 2
        return result if paired and not np.isscalar(result[1]) else (result, None)


@contextmanager
def _evaluating(source: Any) -> Iterator[None]:
    """Put a torch module in evaluation mode, so that dropout is off, and then back as it was."""
    torch = sys.modules.get("torch")
    modules = source.modules() if torch and isinstance(source, torch.nn.Module) else ()
    if training := [module for module in modules if module.training]:
        source.eval()
    try:
        yield
    finally:
        for module in training:
            module.training = True


def _shaped(action: Any, shape: tuple[int, ...]) -> Array:
    values = np.asarray(action.detach().cpu() if hasattr(action, "detach") else action)
    if values.dtype.kind not in "iuf" or values.size != math.prod(shape):
        raise ValueError(f"the policy must return an action of shape {shape}, not {action!r}")
    return values.reshape(shape)
