"""Agents that do not learn."""

from typing import Any

import numpy as np

from cora_agents.base import Agent
from cora_agents.environment.view import view_of
from cora_agents.paper.super_user import user_count
from cora_agents.random_streams import UniformStreams
from cora_gym import Observation
from cora_gym.utils.checks import Array


class Nothing(Agent):
    """Gives the cheapest choice: no resource, the lowest level, or the cheapest option."""

    batched = True
    _uses_budget = False

    def __init__(self, env: Any, seed: int | None = None) -> None:
        # Asking for no amount gives the lowest level, whoever the user is.
        self._uses_observations = not view_of(env).problem.menu.ordered
        super().__init__(env, seed)

    def decide(self, view: Observation) -> Array:
        if self._uses_observations:
            return self.problem.menu.cheapest(view.features)
        return np.zeros_like(view.caps)


class Uniform(Agent):
    """Shares each slot's budget equally among its users.

    With levels or options, users get a cheaper one until the savings pay for a dearer one.
    """

    batched = True

    def decide(self, view: Observation) -> Array:
        problem, share = self.problem, self.problem.budget / user_count(view)
        if problem.menu.listed is None:  # Nothing is ever saved.
            return np.asarray(np.minimum(share, view.caps))
        saved = np.maximum(view.budget_left - problem.budget * view.slots_left[:, None], 0)
        room = np.minimum(problem.budget + saved, problem.room(view.budget_left, view.slots_left))
        turn = int(view.slots_left[0])
        return problem.menu.equal_share(view.features, view.caps, view.present, share, room, turn)


class Random(Agent):
    """Gives each user a uniformly random share of their cap, or a random option."""

    batched = True
    _uses_budget = False

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        places, _, resources = self.problem.shape
        self._uniforms = UniformStreams(self._seed, self._trials, (places, resources))

    def decide(self, view: Observation) -> Array:
        return self.problem.menu.random(view.features, view.caps, self._uniforms.draw())
