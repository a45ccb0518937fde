"""Prices that follow the spend, for an agent whose model is given: dual mirror descent."""

import numpy as np

from cora_gym import Observation, Problem
from cora_gym.utils.checks import Array

# The step is this much at first, and falls with 1 / t to the least. A slot's excess counts in units
# of the spare budget, and at most so many.
_FIRST_STEP, _HALVING, _LEAST_STEP, _MOST_EXCESS = 0.1, 20, 0.004, 10.0
_RANGE = 8.0  # How far the log price can move.
_LEAST_SPARE = 1e-3  # In mean caps.


class PacedPrices:
    """They aim at spending the budget left evenly over the slots left."""

    def __init__(self, problem: Problem, first: Array, trials: int) -> None:
        self._problem, self._first = problem, first
        spare = problem.budget - problem.places * problem.floor
        self._unit = np.maximum(spare, _LEAST_SPARE * problem.cap_scale)
        self._shift = np.zeros((trials, len(first)))
        self._before: Array | None = None

    def quote(self, view: Observation) -> Array:
        """The prices for this slot, (N, K). The last slot's spend shows in the budget left."""
        slot = self._problem.horizon - int(view.slots_left[0])
        pace = view.budget_left / np.maximum(view.slots_left, 1)[:, None]
        if slot == 0 or self._before is None:
            self._shift[:] = 0.0
        else:
            excess = (self._before - view.budget_left - pace) / self._unit
            step = max(_FIRST_STEP * _HALVING / (_HALVING + slot), _LEAST_STEP)
            self._shift += step * excess.clip(-_MOST_EXCESS, _MOST_EXCESS)
            self._shift = self._shift.clip(-_RANGE, _RANGE)
        self._before = view.budget_left.copy()
        return np.asarray(self._first * np.exp(self._shift))
