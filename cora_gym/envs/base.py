"""What the single and the vector environment share, on top of their `World`."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space, flatdim

from cora_gym.core.discrete import discrete_space
from cora_gym.core.observation import Observation
from cora_gym.core.sampling import Users
from cora_gym.envs.recorders import called_by_recorder
from cora_gym.envs.rendering import Renderer
from cora_gym.envs.settings import KEYWORDS, OWN_KEYWORDS, resolve
from cora_gym.envs.stay_rendering import StayRenderer
from cora_gym.envs.world import World
from cora_gym.utils.checks import Array

# Options that clients pass on to every environment.
_CLIENTS_OPTIONS = ("reset_mask", "minari_autoseed")


class _Setting:
    """A read-only attribute. Being an attribute, it is found by `set_wrapper_attr` too."""

    def __init__(self, holder: str) -> None:
        self._holder = holder

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is None:
            return self
        holder = getattr(env._world, self._holder) if self._holder else env._world
        return getattr(holder, self._name)

    def __set__(self, env: Any, value: Any) -> None:
        _refuse_change(env, self._name, value)


class BaseEnv:
    scenario, problem = _Setting(""), _Setting("")
    budget, theta, horizon = _Setting("problem"), _Setting("problem"), _Setting("problem")
    history, feedback_delay = _Setting("scenario"), _Setting("scenario")
    feedback_rate, ground_truth = _Setting("scenario"), _Setting("settings")
    enforce_budget, reward = _Setting("settings"), _Setting("settings")
    objective = _Setting("settings")
    discrete, fixed_info = _Setting("settings"), _Setting("settings")

    def __init__(self, lead: tuple[int, ...], keywords: dict[str, Any]) -> None:
        settings = resolve(**keywords)
        self._world = World(settings, lead)
        self.render_mode = settings.render_mode
        renderer = StayRenderer if self.problem.users_stay else Renderer
        self._renderer = renderer(self.scenario, self.problem) if self.render_mode else None
        self._history: dict[str, Array] | None = None

    @property
    def history_info(self) -> dict[str, Array]:
        """With `fixed_info=True`, the history that the info of `reset` would have held."""
        if self._history is None:
            raise AttributeError("history_info exists only with fixed_info=True, after reset()")
        return self._history

    @property
    def metric_names(self) -> tuple[str, ...]:
        """The keys of the scenario's own scores in the info of a step."""
        return self._world.metrics.names

    @property
    def _waiting(self) -> Users:
        """The waiting users as they truly are, hidden features included. For the oracle."""
        return self._world.arrivals.waiting()

    def decode(self, obs: Array) -> Observation:
        """An observation, or a batch of them, in physical units."""
        return self._world.codec.decode(obs)

    def encode(self, allocation: Any) -> Array:
        """The action that gives the waiting users `allocation`, (..., S, K).

        With options, it takes the number or the name of each user's, (..., S).
        """
        if self.discrete:
            raise ValueError(f"with discrete={self.discrete}, actions are choices, not amounts")
        actions, caps = self._world.codec.actions, self._world.caps
        return actions.encode(actions.choices(allocation, caps), caps)

    def action_masks(self) -> Array:
        """Which options the waiting users can get, (..., S x C), as sb3-contrib asks for them."""
        if (options := self.problem.options) is None:
            raise ValueError("only a scenario with options has action masks")
        lead, features = self._world.caps.shape[:-2], self._world.arrivals.waiting().features
        return np.reshape(options.available(features), (*lead, -1))

    def _spaces(self) -> tuple[Box, Space[Any]]:
        observations, actions = self._world.codec.spaces()
        if self.discrete:
            return observations, discrete_space(self.discrete, flatdim(actions))
        return observations, actions

    def _check_options(self, options: dict[str, Any] | None) -> None:
        for name, value in (options or {}).items():
            if name in KEYWORDS:
                _refuse_change(self, name, value)
            elif name in OWN_KEYWORDS:
                raise ValueError(f"{name} is fixed when the environment is made")
            elif name not in _CLIENTS_OPTIONS:  # It may be meant for a wrapper.
                warnings.warn(f"a CORA environment ignores the reset option {name!r}", stacklevel=3)

    def _begin(self, seeds: Sequence[int | None] | None) -> tuple[Array, dict[str, Any]]:
        obs, info = self._world.reset(seeds)
        if self._renderer:
            self._renderer.start()
        if self.fixed_info or (self.fixed_info is None and called_by_recorder()):
            self._history, info = info, self._world.blank_info()
        return obs, info

    def _frame(self, trial: int) -> Any:
        if self._renderer is None:
            return None
        draw = self._renderer.text if self.render_mode == "ansi" else self._renderer.picture
        return draw(trial)


def _refuse_change(env: Any, name: str, value: Any) -> None:
    """Agents read the settings once, so they would go on with the old ones."""
    present = getattr(env, name)
    if np.shape(value) not in ((), np.shape(present)) or not np.all(present == value):
        raise ValueError(
            f"{name} is fixed when the environment is made; make another with "
            f"gym.make(..., {'scenario' if name == 'problem' else name}=...)"
        )
