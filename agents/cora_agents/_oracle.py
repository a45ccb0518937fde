"""The agent that knows the truth."""

from typing import Any

import numpy as np

from cora_agents._agent import Agent
from cora_agents._bound import Bound, lower_bound
from cora_agents._search import Slots
from cora_agents._truth import Truth
from cora_gym._checks import Array
from cora_gym._codec import Observation


class Oracle(Agent):
    """Gives each user the best allocation under the true model, at the prices of the bound.

    Args:
        bound: the result of `lower_bound(env)`, if it is at hand.
    """

    def __init__(self, env: Any, seed: int | None = None, *, bound: Bound | None = None) -> None:
        super().__init__(env, seed)
        self._truth = Truth(env)
        self.bound = bound or lower_bound(env)

    def _decide(self, view: Observation) -> Array:
        problem = self.problem
        # At the best prices users can be torn between options, such as two resources that do the
        # same. Leaning up to 3% against overspending settles such ties the right way.
        ahead = problem.budget * view.slots_left[:, None] - view.budget_left
        prices = self.bound.prices * np.exp(0.03 * np.tanh(ahead / (5 * problem.slot_scale)))
        room = np.minimum(problem.slot_cap, view.budget_left)
        slots = Slots(view.features, view.coefficients, view.caps, view.present)
        return self._truth.respond(slots, prices, room, view.slots_left)
