"""A buffer threshold, max-weight, earliest deadline first, all local and all offloaded."""

from typing import Any

import numpy as np

from cora_agents.base import Agent
from cora_agents.planning.prices import PacedPrices
from cora_agents.planning.sharing import choose
from cora_agents.schedulers.queues import LOCAL, SERVERS, Queues, Reader, has_tasks
from cora_gym import Observation
from cora_gym.core.menu import ROUNDING, sizes
from cora_gym.utils.checks import Array, finite


class Scheduler(Agent):
    """Serves the most urgent user first, with the choice that they prefer among those that fit."""

    batched = True
    _name: str  # As in the registry.

    def __init__(self, env: Any, seed: int | None = None, *, feature: int = 0) -> None:
        super().__init__(env, seed)
        self._read = Reader(self.problem, feature, self._name)
        self._menu = self._read.menu
        self._tie_break = ROUNDING * sizes(self._menu.prices)  # Toward the cheaper choice.

    def decide(self, view: Observation) -> Array:
        queues, trials = self._read(view), np.arange(len(view.caps))
        merits, room = self._merits(view, queues) - self._tie_break, self._room(view)
        choices = np.empty((*view.present.shape, self._menu.listed.shape[1]))
        for places in np.argsort(queues.slack, axis=1, kind="stable").T:
            users = trials, places
            fitting = self._menu.within(view.features[users], np.minimum(view.caps[users], room))
            picks = np.where(fitting, merits[users], -np.inf).argmax(axis=1)
            choices[users], room = self._menu.listed[picks], room - self._menu.prices[picks]
        return choices

    def _merits(self, view: Observation, queues: Queues) -> Array:
        """How much each user prefers each choice, (N, S, C)."""
        return queues.service

    def _room(self, view: Observation) -> Array:
        """The slot's budget, and what earlier slots have left over."""
        problem = self.problem
        so_far = view.budget_left - problem.budget * (view.slots_left[:, None] - 1)
        return np.asarray(np.minimum(so_far, problem.room(view.budget_left, view.slots_left)))


class EarliestDeadline(Scheduler):
    """Each user in turn gets as much work done as the budget so far allows."""

    _name = "edf"


class AllLocal(Scheduler):
    """Earliest deadline first, on the user's own device alone."""

    _name = "all-local"
    _allowed: Any = LOCAL

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        if not has_tasks(self.problem):
            raise ValueError(f"{self._name} needs the tasks of CORA-Tasks-v0")

    def _merits(self, view: Observation, queues: Queues) -> Array:
        allowed = np.isin(np.arange(queues.service.shape[2]), self._allowed)
        return np.asarray(queues.service * allowed)


class AllOffloaded(AllLocal):
    """Earliest deadline first, on the server with the better channel."""

    _name = "all-offloaded"
    _allowed = SERVERS


class BufferThreshold(Scheduler):
    """Fills each buffer up to a threshold. By default, that moves until the budget is spent."""

    _name = "buffer-threshold"

    def __init__(
        self, env: Any, seed: int | None = None, *, threshold: float | None = None, feature: int = 0
    ) -> None:
        super().__init__(env, seed, feature=feature)
        if has_tasks(self.problem):
            raise ValueError(f"{self._name} needs a buffer, as in CORA-Video-v0; try max-weight")
        self._fixed = None if threshold is None else float(finite("threshold", threshold, ()))
        first = np.full(self.problem.shape[2], 1 / self.problem.feature_scale[feature])
        self._reciprocal = PacedPrices(self.problem, first, self._trials)

    def _merits(self, view: Observation, queues: Queues) -> Array:
        threshold = self._fixed
        if threshold is None:
            threshold = 1 / self._reciprocal.quote(view).max(axis=1, keepdims=True)
        return np.asarray(
            np.minimum(queues.service, np.maximum(threshold - queues.slack, 0)[..., None])
        )

    def _room(self, view: Observation) -> Array:
        return self.problem.room(view.budget_left, view.slots_left)


class MaxWeight(Scheduler):
    """Maximises backlog x service, less prices that keep the budget (Tassiulas and Ephremides)."""

    _name = "max-weight"

    def __init__(self, env: Any, seed: int | None = None, *, feature: int = 0) -> None:
        super().__init__(env, seed, feature=feature)
        problem = self.problem
        weight = 1.0 if has_tasks(problem) else problem.feature_scale[feature] ** 2
        self._prices = PacedPrices(problem, weight / problem.cap_scale, self._trials)

    def decide(self, view: Observation) -> Array:
        queues, listed = self._read(view), self._menu.listed
        fitting = self._menu.within(view.features, view.caps)
        # A choice that a user cannot get stands as a copy of the first, which does no work.
        losses = -queues.backlog[..., None] * queues.service * fitting
        choices = np.where(fitting[..., None], listed, listed[0])
        room = self.problem.room(view.budget_left, view.slots_left) * (1 + ROUNDING)
        return choose(losses, choices, self._prices.quote(view), room)[0]
