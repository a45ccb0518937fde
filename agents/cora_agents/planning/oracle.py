"""The agent that knows the truth."""

from typing import Any

import numpy as np

from cora_agents.base import Agent
from cora_agents.planning.bound import Bound, lower_bound
from cora_agents.planning.slots import Slots
from cora_agents.planning.truth import Truth
from cora_gym import Observation
from cora_gym.utils.checks import Array

_GAIN = 3.0  # The log price rises by this times the share of the budget left that is lacking.


class Oracle(Agent):
    """Gives each user the best allocation under the true model, at the prices of the bound.

    Args:
        env: a single or a vector environment, whose truth it reads.
        seed: unused, since it draws no random numbers.
        bound: the result of `lower_bound(env)`, if it is at hand.

    Examples:
        >>> env = gym.make("CORA-YouTube-v0", budget=0.5)
        >>> agent = cora_agents.Oracle(env)
        >>> obs, info = env.reset(seed=0)
        >>> agent.reset(info)
        >>> agent.act(obs) in env.action_space
        True
    """

    batched = True

    def __init__(self, env: Any, seed: int | None = None, *, bound: Bound | None = None) -> None:
        super().__init__(env, seed)
        self._truth = Truth(env)
        self.bound = bound or lower_bound(env)

    def decide(self, view: Observation) -> Array:
        problem = self.problem
        # At the best prices users can be torn between options, such as two resources that do the
        # same. Leaning up to 3% against overspending settles such ties the right way.
        ahead = problem.budget * view.slots_left[:, None] - view.budget_left
        prices = self.bound.prices * np.exp(0.03 * np.tanh(ahead / (5 * problem.slot_scale)))
        if problem.menu.listed is not None:
            # With few choices, a wide range of prices is best, and 3% may change no choice.
            spare = (problem.budget - problem.places * problem.floor) * view.slots_left[:, None]
            shortfall = ahead / (spare + problem.slot_scale)
            prices = prices * np.exp(np.clip(_GAIN * shortfall, -5, 5))
        capacity = problem.room(view.budget_left, view.slots_left)
        slots = Slots(view.features, view.coefficients, view.caps, view.present)
        return self._truth.respond(slots, prices, capacity, view.slots_left)
