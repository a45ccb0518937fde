"""The budgets that a plan runs through."""

import numpy as np

from cora_gym.core.sampling import draw_users
from cora_gym.utils.checks import Array
from cora_train.compare.world_spec import WorldSpec

_GRID = (0, 1 / 32, 1 / 16, 1 / 8, 3 / 16, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1)
_MOST_DRAWN = 16  # Times the scenario's budget. Under a loose cap, ample is far past all interest.


class Budgets:
    """A line from the floor, at scale 0, through the scenario's budget to an ample one, at 1.

    An ample budget covers every cap of nearly every slot.
    """

    def __init__(self, spec: WorldSpec, sets: Array | None = None) -> None:
        scenario, problem = spec.scenario, spec.make().unwrapped.problem
        caps = draw_users(scenario, np.random.default_rng(0), 4096, np.arange(4096) / 4096).caps
        self._menu, self._floor = problem.menu, problem.floor * problem.places
        if problem.users_stay and not isinstance(scenario.caps, np.ndarray):
            # A newcomer's caps need not be the highest.
            caps = np.where(self._menu.continuous, caps, self._menu.top)
        most = np.minimum(caps.max(axis=0), self._menu.top) * problem.places
        most = np.minimum(most, problem.slot_cap)
        sets = (self._floor > 0 if sets is None else sets) | (not self._menu.ordered)
        self.sets = bool(sets.all())
        self._limit = np.where(sets, np.maximum(most, self._floor), np.inf)
        self._own = np.maximum(scenario.budget - self._floor, 0)
        mix = self._own if self._own.any() else problem.slot_scale
        self._span = mix * (((most - self._floor)[mix > 0] / mix[mix > 0]).max() or 1.0)

    def at(self, scale: float) -> Array:
        return np.asarray(np.minimum(self._floor + scale * self._span, self._limit))

    def scale_of(self, budget: Array) -> float | None:
        """None for a budget that is not on the line."""
        grows = self._span > 0
        scale = float(((budget - self._floor)[grows] / self._span[grows]).max())
        return scale if np.allclose(budget, self.at(scale), atol=0) else None

    def grid(self) -> Array:
        """The budgets to draw, (up to 10, K)."""
        if not self.sets:
            top = np.minimum(self._span, _MOST_DRAWN * self._own)
            steps = np.outer(_GRID, top if top.any() else self._span)
            return np.asarray(np.minimum(self._floor + steps, self._limit))
        if self._menu.continuous.tolist() == [False] and (listed := self._menu.listed) is not None:
            levels = np.unique(self._menu.price(listed))
            inner = levels[(levels > self._floor) & (levels < self._limit)]
            if len(inner) >= len(_GRID) - 2:  # At a level, an equal share is one flat level.
                levels = np.concatenate([self._floor, inner, self._limit])
                chosen = np.linspace(0, len(levels) - 1, len(_GRID)).round().astype(int)
                return levels[chosen, None]
        return np.array([self.at(scale) for scale in np.linspace(0, 1, len(_GRID))])
