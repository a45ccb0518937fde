"""What a network's outputs mean: amounts, or a score for each option.

Training and acting share it. Outputs have a row for each user, and count with the head's `offsets`
added to them.
"""

import numpy as np

from cora_gym import Problem
from cora_gym.core.options import OptionMenu
from cora_gym.utils.checks import Array

_UNAVAILABLE = -1e6  # Finite, so that a probability of 0 times its logarithm is 0.
_PLENTY, _LEAST_SHARE = 4.0, 0.01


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
        self.options: dict[str, list[float]] = {}

    def offsets(self, features: Array, prices: Array) -> Array:
        """What is known without learning, for features, (..., D), and prices, (..., K)."""
        return np.zeros((features[..., 0].size, 1), np.float32)

    def action(self, outputs: Array) -> Array:
        """Each user's part of the environment's action."""
        amounts, gates = np.split(outputs, [len(self.unit)], axis=1)
        return np.where(gates > 0, amounts, np.float32(-1)) if gates.size else amounts

    def decision(self, outputs: Array, caps: Array) -> Array:
        """What an agent's `decide` returns, for caps, (..., S, K)."""
        return np.asarray((self.action(outputs).reshape(caps.shape) + 1) / 2 * caps)


class OptionHead(Head):
    """C scores. A user gets the available option whose score, less its cost, is highest."""

    def __init__(self, problem: Problem, menu: OptionMenu) -> None:
        super().__init__(problem)
        self._menu, self._extra = menu, menu.prices - menu.prices.min(axis=0)
        self.options = dict(zip(menu.names, menu.prices.tolist(), strict=True))
        self.effect = np.zeros_like(self.effect)
        # The dearest option may be far beyond the budget, and then says little about prices.
        most, spare = self._extra.max(axis=0), problem.budget / problem.places - problem.floor
        self.unit = np.where(most > 0, np.clip(_PLENTY * spare, _LEAST_SHARE * most, most), 1.0)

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


def head_of(problem: Problem) -> Head:
    return Head(problem) if problem.options is None else OptionHead(problem, problem.options)
