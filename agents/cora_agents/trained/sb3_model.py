"""A model of Stable-Baselines3, sb3-contrib or SBX, frozen so that it can travel and be played."""

import copy
import inspect
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch

from cora_agents.environment.view import EnvView
from cora_agents.trained.external import Player
from cora_agents.trained.sb3_inputs import Inputs
from cora_gym.core.discrete import choices_of
from cora_gym.utils.checks import Array, unknown

_ROWS = 64


@contextmanager
def one_thread() -> Iterator[None]:
    """Torch's sums depend on its thread count, and these networks are too small to gain by more."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _masks(view: EnvView, obs: Array) -> Array:
    """The environment's `action_masks()`, from its observations."""
    menu: Any = view.problem.menu
    return np.reshape(menu.available(view.decode(obs).features), (len(obs), -1))


@dataclass(frozen=True, eq=False)
class PlainModel:
    recipe: tuple[type, dict[str, Any]]  # the policy's class and its keywords
    weights: dict[str, Array] | bytes  # or the whole policy's pickle, if torch does not hold them
    inputs: Inputs
    samples: int
    wrappers: tuple[Callable[[Any], Any], ...] = ()  # those that its run folder names

    batched = True

    @property
    def discrete(self) -> int | None:
        """The environment's `discrete` keyword, if it was trained with one."""
        return choices_of(self.recipe[1]["action_space"])

    def make_player(
        self, view: EnvView, first_trial: int, vecnormalize: Any = None, **others: Any
    ) -> Player:
        for name in others:
            known = ["samples", "vecnormalize", "wrappers"]
            raise TypeError(f"a trained policy: {unknown('keyword', name, known)}")
        self._check_spaces(view)
        steps = [step.start() for step in self.inputs.resolve(view, vecnormalize)]
        # The last bits of a matrix product depend on its shape. So every product has the same
        # shape, and a trial has the same row in it however the trials are batched.
        first = first_trial % _ROWS
        rows, blocks = slice(first, first + view.trials), -(-(first + view.trials) // _ROWS)
        states: list[Any] = [None] * blocks
        masked = self._takes_masks(view)

        def padded(values: Array) -> Array:
            whole = np.zeros((blocks * _ROWS, *values.shape[1:]), values.dtype)
            whole[rows] = values
            return whole.reshape(blocks, _ROWS, *values.shape[1:])

        def play(obs: Any, starts: Array) -> Any:
            masks = padded(_masks(view, obs)) if masked else None
            for step in steps:
                obs = step(obs, starts)
            lone = not isinstance(obs, np.ndarray)  # One dictionary.
            batches = [(obs[0], starts)] if lone else zip(padded(obs), padded(starts), strict=True)
            actions = []
            with one_thread():
                for i, (block, begins) in enumerate(batches):
                    extra = {} if masks is None else {"action_masks": masks[i]}
                    action, states[i] = self._policy.predict(
                        block, states[i], begins, True, **extra
                    )
                    actions.append(action)
            return actions if lone else np.concatenate(actions)[rows]

        return play

    def _takes_masks(self, view: EnvView) -> bool:
        """sb3-contrib's MaskablePPO has learned nothing about the options that were masked."""
        maskable = "action_masks" in inspect.signature(self._policy.predict).parameters
        if not maskable or view.problem.options is None:
            return False
        if changes := view.wrapping.observations + view.wrapping.actions:
            raise ValueError(f"behind {', '.join(changes)}, this model's action masks are unknown")
        return True

    def _check_spaces(self, view: EnvView) -> None:
        observations, actions = (self.recipe[1][f"{n}_space"] for n in ("observation", "action"))
        if self.discrete and self.discrete != choices_of(view.action_space):
            raise ValueError(f"this model needs an environment with discrete={self.discrete}")
        given = self.inputs.space(view.observation_space), view.action_space
        alike = self.discrete == choices_of(view.action_space) or view.wrapping.suspects
        if (observations, actions) != given or not alike:
            text = "observations {} and actions {}".format
            raise ValueError(
                f"this model was trained for {text(observations, actions)}, but the scenario has "
                f"{text(*given)}. If it was trained behind wrappers, give them as `wrappers`"
            )
        if self.wrappers and not view.wrapping.suspects:
            raise ValueError("this run has an env_wrapper; put the environment behind it too")

    @cached_property
    def _policy(self) -> Any:
        if isinstance(self.weights, bytes):
            return pickle.loads(self.weights)
        policy_class, keywords = self.recipe
        keywords = copy.deepcopy(keywords)  # A policy may add to them.
        # ARS takes no gradient steps, and so has no learning rate.
        bases = [kind for kind in policy_class.__mro__ if issubclass(kind, torch.nn.Module)]
        if any("lr_schedule" in inspect.signature(kind).parameters for kind in bases):
            keywords["lr_schedule"] = lambda _: 0.0
        with torch.random.fork_rng([]):  # Its first weights must not use up the caller's numbers.
            policy = policy_class(**keywords)
        policy.load_state_dict({name: torch.tensor(array) for name, array in self.weights.items()})
        return policy

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_policy"}
