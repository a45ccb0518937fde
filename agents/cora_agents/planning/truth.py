"""The only access to a scenario's ground truth: for the oracle, the bound, and OOQRA when asked."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from cora_agents.environment.vectors import attributes, difference
from cora_agents.environment.view import view_of
from cora_agents.planning.search import LOWEST_PRICE, respond
from cora_agents.planning.slots import Slots
from cora_gym import Observation
from cora_gym.core import effect
from cora_gym.core.sampling import expected
from cora_gym.core.scenario import Scenario, call, changes_over_time
from cora_gym.utils.checks import Array

# An expectation over a hidden Z is a mean over a systematic sample of this many, from more draws.
_NODES, _DRAWS = 32, 1024


class Truth:
    def __init__(self, env: Any) -> None:
        self.problem = view_of(env).problem
        if attributes(env, "scenario")[0] is None:
            raise ValueError("the truth is known only in an environment")
        if differing := difference(env, truth=True):
            raise ValueError(f"the members of this vector differ in their {differing}")
        self.scenario: Scenario = attributes(env, "scenario")[0]
        self._changes = changes_over_time(self.scenario, "complaint")
        self._env = env if self.problem.hidden_features else None
        if self._env is not None and not hasattr(env, "step"):
            raise ValueError("hidden features are known only in a vector whose members are alike")

    def slots(self, view: Observation) -> Slots:
        """The waiting users, with the features that the observation hides."""
        if self._env is None:
            return Slots(view.features, view.coefficients, view.caps, view.present)
        shapes = view.features.shape, view.coefficients.shape, view.caps.shape
        members = attributes(self._env, "_waiting")
        parts = (
            np.concatenate([np.full((len(each.caps), *shape[1:]), each[i]) for each in members])
            for i, shape in enumerate(shapes)
        )
        return Slots(*parts, view.present)  # type: ignore[call-arg]

    def searchable(self, slots: Slots, numbers: Array) -> Slots:
        """The slots in the form whose points `losses` takes.

        A slot's number, (n,), seeds the draws of a hidden Z. It travels as one more feature.
        """
        if self.problem.hidden_coefficients:
            count, places, size, resources = slots.coefficients.shape
            seeds = np.reshape(numbers, (-1, 1)) * places + np.arange(places)
            features = np.dstack([slots.features, np.broadcast_to(seeds, (count, places))])
            unused = np.zeros((count, places, size + 1, resources))
            return slots._replace(features=features, coefficients=unused).with_amounts()
        return slots if self.problem.linear else slots.with_amounts()

    def losses(self, points: Array, progress: Array) -> Array:
        """The expected loss at (m, P, D) points of m users, who come at `progress`, (m,)."""
        if not self.problem.hidden_coefficients:
            return self._losses(points, progress)
        # The mean is unbiased, so its minimum over amounts errs low, and a bound stays valid.
        (users, count, _), size = points.shape, self.problem.shape[1]
        features, amounts = points[:, 0, :size].copy(), points[..., size + 1 :].copy()
        nodes = np.empty((_NODES, users, *self.problem.shape[1:]))
        for i, user in enumerate(points[:, 0, : size + 1]):
            nodes[:, i] = _possible_coefficients(self.scenario, user.tobytes())
        total = np.zeros((users, count))
        for coefficients in nodes:
            total += self._losses(effect.move_each(features, coefficients, amounts), progress)
        return total / _NODES

    def _losses(self, points: Array, progress: Array) -> Array:
        (users, count, _), goal = points.shape, self.problem.goal
        when = progress.repeat(count) if self._changes else 0.0
        means = expected(self.scenario, goal, self._after(points), when)
        return np.reshape(goal.loss(means), (users, count))

    def _after(self, points: Array) -> Array:
        """The features, (m x P, D), that the points of a search stand for."""
        flat, size = points.reshape(-1, points.shape[2]), self.problem.shape[1]
        if self.scenario.effect is None:
            return flat
        return effect.apply(self.scenario.effect, flat[:, :size], flat[:, size:])

    def respond(
        self,
        slots: Slots,
        prices: Array,
        capacity: Array,
        slots_left: Array,
        values: Callable[[Array], Array] | None = None,
    ) -> Array:
        """The best choices at these prices, (N, S, W).

        `values`, a function of the features afterwards, takes the place of this slot's loss.
        """
        progress = 1 - slots_left / self.problem.horizon
        prices = np.maximum(prices, LOWEST_PRICE / self.problem.cap_scale)

        def model(points: Array, rows: Array) -> Array:
            if values is None:
                return self.losses(points, progress[rows])
            return values(self._after(points)).reshape(points.shape[:2])

        if not (self.problem.linear and self.problem.menu.ordered) or self.problem.users_stay:
            # An effect or a table of options may index by a feature that an observation blurred.
            whole = np.rint(slots.features)
            blur = 3e-7 * np.abs(whole - self.problem.feature_center)
            features = np.where(np.abs(slots.features - whole) <= blur, whole, slots.features)
            slots = slots._replace(features=features)
        slots = self.searchable(slots, np.rint(slots_left))
        return respond(model, slots, prices, capacity, self.problem).choices


@lru_cache(maxsize=2**11)  # A search asks about a user several times.
def _possible_coefficients(scenario: Scenario, user: bytes) -> Array:
    """Equally likely Z, (_NODES, D, K), for a user's features followed by a seed."""
    *features, seed = np.frombuffer(user)
    rng = np.random.default_rng([0x2ED, int(seed)])
    drawn = call(scenario, "coefficients", (rng, _DRAWS), _DRAWS, np.tile(features, (_DRAWS, 1)))
    flat, step = drawn.reshape(_DRAWS, -1), _DRAWS // _NODES
    spread = np.ptp(flat[:step].T.copy(), axis=1)
    order = np.argsort(flat @ (1 / np.where(spread > 0, spread, np.inf)))
    return np.asarray(drawn[order[rng.integers(step) :: step]])
