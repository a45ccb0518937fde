"""What a network's outputs mean: amounts, or a score for each option or level.

Training and acting share it. Outputs have a row for each user, and count with the head's `offsets`
added to them.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cora_gym import Problem
from cora_gym.core.actions import encode
from cora_gym.core.levels import Levels
from cora_gym.core.menu import ListedMenu
from cora_gym.utils.checks import Array

_UNAVAILABLE = -1e6  # Finite, so that a probability of 0 times its logarithm is 0.
_PLENTY, _LEAST_SHARE = 4.0, 0.01
_MOST_LEVELS = 16  # With more, what is learned of an amount must carry over to the next.
# Where users stay, a choice can be worth several losses. With its whole cost taken off its score,
# a dear one would never be tried. The network sees the price, and learns the rest.
_STAYING_COST_SHARE = 0.3


class Head:
    """K amounts, as shares of the caps from -1 to 1, and then K gates if there are any.

    The best allocation jumps from nothing to enough, and half of enough is wasted. A network is
    continuous, so it makes the jump with a gate: a user gets the amount only if that is positive.

    Attributes:
        unit: (K,), an amount that is worth about one unit of loss. It gives prices their scale.
        effect: (D, K), the middle of the coefficients' range.
        options: the price of each option by its name. A policy for other ones is refused.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.unit, self.effect = problem.cap_scale, problem.coefficient_scale / 2
        if problem.users_stay:
            self.unit = _near_the_budget(problem, self.unit)
        self.options: dict[str, list[float]] = {}

    def offsets(self, features: Array, prices: Array) -> Array:
        """What is known without learning, for features, (..., D), and prices, (..., K)."""
        return np.zeros((features[..., 0].size, 1), np.float32)

    def action(self, outputs: Array) -> Array:
        """Each user's action."""
        amounts, gates = np.split(outputs, [len(self.unit)], axis=1)
        return np.where(gates > 0, amounts, np.float32(-1)) if gates.size else amounts

    def encode(self, action: Array, caps: Array) -> Array:
        """The environment's action, with a row for each trial, for caps, (N, S, K)."""
        return action.reshape(len(caps), -1)

    def decision(self, outputs: Array, caps: Array) -> Array:
        """What an agent's `decide` returns, for caps, (..., S, K)."""
        return np.asarray((self.action(outputs).reshape(caps.shape) + 1) / 2 * caps)


class OptionHead(Head):
    """C scores. A user gets the available option whose score, less its cost, is highest."""

    def __init__(self, problem: Problem, menu: ListedMenu, names: Sequence[str]) -> None:
        super().__init__(problem)
        self._menu, self._extra = menu, menu.prices - menu.prices.min(axis=0)
        self.options = dict(zip(names, menu.prices.tolist(), strict=True))
        self.effect = self.effect * menu.ordered
        self.unit = _near_the_budget(problem, self._extra.max(axis=0))
        if problem.users_stay:
            self._extra *= _STAYING_COST_SHARE

    def offsets(self, features: Array, prices: Array) -> Array:
        # Not a matrix product, whose last bits would depend on the batch.
        costs = sum(prices[..., k, None] * extra for k, extra in enumerate(self._extra.T))
        available = self._menu.within(features, self.problem.slot_cap)
        offsets = np.where(available, np.negative(costs), _UNAVAILABLE)
        return offsets.astype(np.float32).reshape(-1, len(self.options))

    def action(self, outputs: Array) -> Array:
        return np.asarray(outputs.argmax(axis=1))

    def decision(self, outputs: Array, caps: Array) -> Array:
        return self.action(outputs).reshape(caps.shape[:-1])

    def numbers(self, info: Mapping[str, Any]) -> Array:
        """Which of the C each user of a step got."""
        return np.asarray(info["option"])


class LevelHead(OptionHead):
    """The same for C combinations of levels. One above a user's caps is cut to them."""

    _menu: Levels

    def __init__(self, problem: Problem, levels: Levels) -> None:
        super().__init__(problem, levels, [f"level {c}" for c in range(len(levels.prices))])

    def encode(self, action: Array, caps: Array) -> Array:
        return encode(
            self._menu.prices[action].reshape(caps.shape), caps, self.problem.action_dtype
        )

    def decision(self, outputs: Array, caps: Array) -> Array:
        return np.minimum(self._menu.prices[super().decision(outputs, caps)], caps)

    def numbers(self, info: Mapping[str, Any]) -> Array:
        from_the_end = self._menu.largest_within(info["features"], info["allocation"])
        return from_the_end % len(self.options)


def _near_the_budget(problem: Problem, most: Array) -> Array:
    """The most that a user can get may be far beyond the budget, and then says little of prices."""
    spare = problem.budget / problem.places - problem.floor
    return np.where(most > 0, np.clip(_PLENTY * spare, _LEAST_SHARE * most, most), 1.0)


def head_of(problem: Problem, score_levels: bool = False) -> Head:
    """With `score_levels`, a short list of levels is treated as options are."""
    options, levels = problem.options, problem.levels
    if options is not None:
        return OptionHead(problem, options, options.names)
    short = levels and len(levels.prices) <= _MOST_LEVELS and not levels.continuous.any()
    return LevelHead(problem, levels) if levels and short and score_levels else Head(problem)
