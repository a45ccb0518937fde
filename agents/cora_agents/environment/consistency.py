"""Checks that a step went as the agent took it to: the info must agree with what it saw and asked.

They catch what cannot be seen beforehand, such as a user's own wrapper, or an agent that was made
for another environment.
"""

from typing import Any

import numpy as np

from cora_gym import Observation
from cora_gym.core.codec import LIMIT, Codec
from cora_gym.core.problem import THETA_IN_SQUARED_CAPS, Problem
from cora_gym.utils.checks import Array

_FIRST, _EVERY = 16, 128  # The slots that are checked; all would slow a step down.


class Consistency:
    def __init__(self, problem: Problem, suspects: list[str], uses_budget: bool) -> None:
        self._problem, self._suspects, self._uses_budget = problem, suspects, uses_budget
        self._codec, self._steps = Codec(problem), 0
        self._decisions: list[tuple[Array, Array]] = []

    def decided(self, obs: Array, choices: Array) -> None:
        if (self._steps < _FIRST or self._steps % _EVERY == 0) and len(self._decisions) < 2:
            self._decisions.append((np.array(obs), choices.copy()))

    def forget(self) -> None:
        self._decisions = []

    def check(self, info: dict[str, Any]) -> None:
        self._steps += 1
        decisions, self._decisions = self._decisions, []
        # After several decisions, nothing says which one this step belongs to.
        if len(decisions) != 1 or not info.keys() >= {"features", "allocation", "queue"}:
            return
        obs, asked = decisions[0]
        view = self._codec.decode_batch(obs)  # Anew, since the agent may have edited its own.
        granted = np.reshape(info["allocation"], view.caps.shape)
        cause = " or ".join(self._suspects) or "a wrapper"
        if not self._same_users(view, np.reshape(info["features"], view.features.shape)):
            raise ValueError(
                f"the agent did not see the users whom this step served: {cause} changes the "
                "observations, or the agent was made for another scenario"
            )
        # With no wrapper to blame, it is the caller who chose another action, which is allowed.
        if self._suspects and not self._as_asked(view, asked, info):
            raise ValueError(
                f"the users did not get what the agent asked for: {cause} changes the actions. "
                "If you change them yourself, make the agent with env.unwrapped"
            )
        checked = self._uses_budget or self._suspects
        if checked and not self._same_queue(view, granted, info["queue"]):
            raise ValueError(
                f"the queue does not follow from the budget of {self._problem.budget}: the agent "
                f"was made for another budget, or {cause} changes the observations"
            )

    def _same_users(self, view: Observation, features: Array) -> bool:
        center, scale = self._problem.feature_center, self._problem.feature_scale
        shown = features.clip(center - LIMIT * scale, center + LIMIT * scale)
        close = np.abs(shown - view.features) <= 1e-3 * scale + 1e-9 * np.abs(center)
        return bool(np.where(view.present[..., None], close, features == 0).all())

    def _as_asked(self, view: Observation, asked: Array, info: dict[str, Any]) -> bool:
        problem, actions = self._problem, self._codec.actions
        asked, room = actions.decode(actions.encode(asked, view.caps), view.caps), problem.slot_cap
        if problem.enforce_budget:
            room = problem.room(view.budget_left, view.slots_left)
        # A decoded budget is rounded, and that can decide whether a level still fits.
        margin = 1e-6 * view.budget_left
        limits = room - margin, room, room + margin
        possible = [problem._grant(view.features, view.present, asked, x) for x in limits]
        granted = np.reshape(problem.menu.from_info(info), asked.shape)
        right = view.caps > 0.99 * LIMIT * problem.cap_scale  # The observation has clipped these.
        resources = view.caps.shape[2]
        for expected in possible:
            errors = np.abs(granted - expected)
            same_option = (errors[..., resources:] == 0).all(axis=2, keepdims=True)
            right |= (errors[..., :resources] <= 1e-4 * view.caps) & same_option
        return bool(right.all())

    def _same_queue(self, view: Observation, granted: Array, queue: Array) -> bool:
        problem, raised = self._problem, view.queue + granted.sum(axis=1)
        error = np.abs(np.maximum(raised - problem.budget, 0) - queue)
        clipped = view.queue > 0.99 * LIMIT**2 * THETA_IN_SQUARED_CAPS * problem.slot_scale
        return bool((clipped | (error <= 1e-4 * (raised + problem.budget))).all())
