"""The wrappers that a policy was trained behind, as functions that wrap a new environment."""

import copy
from collections.abc import Callable
from typing import Any

import gymnasium as gym

from cora_agents.environment.wrappers import HARMLESS, chain
from cora_gym.core.discrete import choices_of

Wrap = Callable[[Any], Any]


class _Placeholder:
    """Stands in a copied wrapper where its environment stood."""


class _Copy:
    """A wrapper as it is now, with its settings and statistics, but without its environment."""

    def __init__(self, wrapper: Any) -> None:
        self.inner, self.base = _Placeholder(), _Placeholder()
        spec = getattr(wrapper, "spec", None)  # It caches this, which describes the old one.
        memo = {id(wrapper.unwrapped): self.base, id(wrapper.env): self.inner, id(spec): None}
        try:
            self.wrapper = copy.deepcopy(wrapper, memo)
        except TypeError as error:
            raise ValueError(
                f"the wrapper {type(wrapper).__name__} cannot be copied ({error}); give wrappers "
                "as a list of functions that make them"
            ) from None
        if hasattr(self.wrapper, "obs_rms"):
            self.wrapper.update_running_mean = False

    def __call__(self, env: Any) -> Any:
        return copy.deepcopy(self.wrapper, {id(self.base): env.unwrapped, id(self.inner): env})


def read_wrappers(given: Any) -> tuple[tuple[Wrap, ...], int | None]:
    """From a wrapped environment, a function or a list of them. Also the former's `discrete`."""
    if hasattr(given, "step_wait"):  # A VecEnv of SB3, whose own wrappers the model knows of.
        if not (members := getattr(given.unwrapped, "envs", None)):
            raise ValueError("the wrappers are in other processes; give one wrapped environment")
        given = members[0]
    if isinstance(given, gym.Env):
        needed = [each for each in chain(given) if type(each).__name__ not in HARMLESS]
        return tuple(map(_Copy, reversed(needed))), choices_of(given.unwrapped.action_space)
    functions = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not all(map(callable, functions)):
        raise TypeError(
            "wrappers must be the wrapped environment, or functions from an environment to a "
            f"wrapped one, not {given!r}"
        )
    return functions, None


def wrap(env: Any, wrappers: tuple[Wrap, ...]) -> Any:
    """Put `env` behind the wrappers, the first innermost."""
    base = env.unwrapped
    for each in wrappers:
        env = each(env)
    if getattr(env, "unwrapped", None) is not base:
        raise ValueError("a function in wrappers must wrap the environment that it is given")
    for each in chain(env):
        statistics = getattr(each, "obs_rms", None)
        if statistics is not None and getattr(statistics, "count", 1) < 1:
            raise ValueError(
                f"a new {type(each).__name__} lacks the statistics that the policy was trained "
                "with; give the training environment itself as wrappers"
            )
    return env
