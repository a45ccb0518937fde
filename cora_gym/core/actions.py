"""Between a menu's choices and the actions of the Gymnasium space."""

import warnings
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete, Space

from cora_gym.core.options import OptionMenu
from cora_gym.core.problem import Problem
from cora_gym.utils.checks import Array, floats
from cora_gym.utils.jit import deferred, non_allocating


class Actions:
    """Each amount as a share of the user's cap, from -1 to 1. `caps` are (..., S, K)."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.dtype = problem, np.dtype(problem.action_dtype)

    def space(self) -> Space[Any]:
        places, _, resources = self._problem.shape
        return Box(-1.0, 1.0, (places * resources,))

    def choices(self, decision: Any, caps: Array) -> Array:
        """What an agent has decided, as checked choices, (..., S, W)."""
        return as_amounts(decision, caps)

    def encode(self, choices: Array, caps: Array) -> Array:
        action = encode(choices, caps, self.dtype)
        if self.dtype == np.float64:
            self._check_resolved(choices, self.decode(action, caps), caps)
        return action

    def checked(self, action: Any, lead: tuple[int, ...]) -> Array:
        """Any array of the action's shape, or of (..., S, K), as an action."""
        problem = self._problem
        if self.dtype != np.float32 and getattr(action, "dtype", None) == np.float32:
            warnings.warn(
                f"float32 actions are too coarse for caps of about {problem.cap_scale} with a "
                f"budget of {problem.budget}; set the caps near what a user could need, or "
                "pass float64 actions, as encode() makes them",
                stacklevel=1,
            )
        try:
            values = np.asarray(action, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(f"the action must be an array of numbers: {error}") from None
        places, _, resources = problem.shape
        shape = (*lead, places * resources)
        if values.shape not in (shape, (*lead, places, resources)):
            raise ValueError(f"the action has shape {values.shape}, but must have shape {shape}")
        return np.minimum(np.maximum(values, -1), 1).astype(self.dtype, order="C").reshape(shape)

    def decode(self, action: Array, caps: Array) -> Array:
        """The choices that a checked action asks for."""
        shares = np.minimum(np.maximum(action, -1.0, dtype=float), 1.0)
        return np.asarray((shares.reshape(caps.shape) + 1) / 2 * caps)

    def _check_resolved(self, amounts: Array, expressed: Array, caps: Array) -> None:
        amounts = amounts.clip(0, caps)
        error = np.abs(expressed - amounts)
        if (lost := (error > 0.01 * amounts) & (error > 1e-3 * self._problem.budget)).any():
            raise ValueError(
                f"an action is a share of the cap, and cannot express {amounts[lost][0]:g} of "
                f"{caps[lost][0]:g}; set the caps near what a user could need"
            )


class OptionActions(Actions):
    """The number of each user's option. With one place, an action is a single number."""

    def __init__(self, problem: Problem, menu: OptionMenu) -> None:
        self._problem, self._menu, self.dtype = problem, menu, np.dtype(np.int64)

    def space(self) -> Space[Any]:
        places, count = self._problem.places, len(self._menu.names)
        return Discrete(count) if places == 1 else MultiDiscrete([count] * places)

    def choices(self, decision: Any, caps: Array) -> Array:
        """From options' numbers or names, or from rows of the menu."""
        listed, users = self._menu.listed, caps.shape[:-1]
        rows = (*users, listed.shape[1])
        if rows in (np.shape(decision), (1, *np.shape(decision))) and np.ndim(decision) > 1:
            return np.reshape(decision, rows)
        numbers = self._menu.number_of(decision)
        if numbers.size not in (1, np.prod(users)):
            raise ValueError(
                f"the decision has shape {numbers.shape}, but must fit {users}: an option for "
                "each user"
            )
        return np.asarray(listed[np.resize(numbers, users)])

    def encode(self, choices: Array, caps: Array) -> Array:
        numbers = self._menu.numbers(choices)
        return numbers[..., 0][()] if self._problem.places == 1 else numbers

    def checked(self, action: Any, lead: tuple[int, ...]) -> Array:
        numbers, places = self._menu.number_of(action), self._problem.places
        shape = (*lead, places) if places > 1 else lead
        if numbers.shape not in (shape, (*lead, places)):
            raise ValueError(f"the action has shape {numbers.shape}, but must have shape {shape}")
        return numbers

    def decode(self, action: Array, caps: Array) -> Array:
        return np.asarray(self._menu.listed[action.reshape(caps.shape[:-1])])


def actions_of(problem: Problem) -> Actions:
    return Actions(problem) if problem.options is None else OptionActions(problem, problem.options)


def as_amounts(allocation: Any, caps: Array) -> Array:
    """`allocation` in the shape of `caps`."""
    if allocation is None:
        raise ValueError("the allocation is None; return an amount for each user and resource")
    amounts = floats("allocation", allocation)
    if amounts.shape != caps.shape:
        try:
            flat = (*caps.shape[:-2], caps.shape[-2] * caps.shape[-1])
            whole = amounts.shape == flat or amounts.squeeze().shape == caps.squeeze().shape
            amounts = amounts.reshape(caps.shape) if whole else np.full(caps.shape, amounts)
        except ValueError:
            raise ValueError(
                f"allocation has shape {amounts.shape}, but must fit {caps.shape}: "
                "an amount for each user and resource"
            ) from None
    return amounts


def encode(allocation: Any, caps: Array, dtype: Any = np.float32) -> Array:
    """Each amount as a share of its cap, from -1 to 1."""
    amounts = as_amounts(allocation, caps)
    action = np.empty((*caps.shape[:-2], caps.shape[-2] * caps.shape[-1]), dtype)
    if not _to_action(amounts.ravel(), caps.ravel(), action.ravel()):
        raise ValueError("allocation holds NaN")
    return action


@deferred()
@non_allocating
def _to_action(amounts: Array, caps: Array, action: Array) -> bool:
    valid = True
    for i in range(len(action)):
        valid &= amounts[i] == amounts[i]
        part = amounts[i] / caps[i] if caps[i] > 0 else 0.0
        action[i] = 2 * min(max(part, 0.0), 1.0) - 1
    return valid
