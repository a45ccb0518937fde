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
    _first: Any = 0  # Where users stay: the place that is served first, (N, 1).

    def decide(self, view: Observation) -> Array:
        problem, share = self.problem, self.problem.budget / user_count(view)
        if problem.menu.listed is None:  # Nothing is ever saved.
            return np.asarray(np.minimum(share, view.caps))
        saved = np.maximum(view.budget_left - problem.budget * view.slots_left[:, None], 0)
        room = np.minimum(problem.budget + saved, problem.room(view.budget_left, view.slots_left))
        turn, users = int(view.slots_left[0]), (view.features, view.caps, view.present)
        if not problem.users_stay:
            return problem.menu.equal_share(*users, share, room, turn)
        # One end of the order gets the savings, so it moves on with each place that is served.
        if turn == problem.horizon:
            self._first = 0
        trials, places = np.arange(len(room))[:, None], np.arange(problem.places)
        order = (self._first + places) % problem.places
        features, caps, present = (part[trials, order] for part in users)
        choices = problem.menu.equal_share(features, caps, present, share, room, turn)
        dearer = (problem.menu.price(choices) > share).any(axis=2)
        self._first = self._first + dearer.sum(axis=1, keepdims=True)
        return np.asarray(choices[trials, order.argsort(axis=-1)])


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
