"""The latest users, moving in feature space over the true complaint map, and the queue."""

from collections import deque
from typing import TYPE_CHECKING, Any

import numpy as np

from cora_gym.core.effect import move
from cora_gym.core.population import Population
from cora_gym.core.problem import Problem
from cora_gym.core.sampling import draw_users, probability
from cora_gym.core.scenario import Scenario, changes_over_time
from cora_gym.utils.checks import Array

if TYPE_CHECKING:
    from cora_gym.envs.picture import Picture

_RECENT_USERS, _RECENT_SLOTS, _EARLY_SLOTS = 40, 500, 100
_GRID = 160  # The points at which a picture's map is evaluated, each way.
_MAP_LABELS = (
    "true complaint probability",
    "true complaint probability, other features at their means",
)
_POINTS = ("features", "features_after")
_SHADES = np.array(list(" .:=#"))


class Renderer:
    """Shows two features: up the page, the one that the resources move most.

    The map holds the other features at their means. With one feature, time runs across.
    """

    def __init__(self, scenario: Scenario, problem: Problem) -> None:
        self._scenario, self._problem = scenario, problem
        features, effect, caps = draw_users(scenario, np.random.default_rng(0), 256, 0.0)
        reached = np.vstack([features, move(features, effect, caps)])
        self._reached = np.array([reached.min(axis=0), reached.max(axis=0)])
        reach = np.abs(effect).mean(axis=0) @ problem.cap_scale / problem.feature_scale
        reach[len(reach) - problem.menu.features.shape[1] :] = -1  # These follow from the option.
        if not problem.menu.ordered:
            reach[-1] = np.inf
        order = np.argsort(-reach, kind="stable")
        self._axes = [int(order[min(1, len(order) - 1)]), int(order[0])]
        self._center, self._spread = problem.feature_center, problem.feature_scale
        if isinstance(users := scenario.users, Population):  # Show a level from 0 to its highest.
            highest = users.rows.max(axis=0)
            self._center = np.where(users.unset, self._center, highest / 2)
            self._spread = np.where(users.unset | (highest <= 0), self._spread, highest / 4.5)
        if not problem.menu.ordered:  # Up the page run the options' numbers, from -0.5.
            count = len(problem.menu.features)
            self._center = np.append(self._center[:-1], (count - 1) / 2)
            self._spread = np.append(self._spread[:-1], count / 5)
        self._moves: deque[tuple[Array, ...]] = deque(maxlen=_RECENT_USERS // problem.places + 1)
        self._queues: deque[Array] = deque(maxlen=_RECENT_SLOTS)
        self._slot = 0
        self._picture: Picture | None = None
        self._truth: tuple[float, Array] | None = None  # The latest map, after its progress.

    def start(self) -> None:
        self._moves.clear()
        self._queues.clear()
        self._slot = 0

    def record(self, info: dict[str, Any]) -> None:
        places, size, resources = self._problem.shape
        before, after = (info[key].reshape(-1, places, size).copy() for key in _POINTS)
        present = before.any(axis=2) | (self._scenario.arrivals is None)
        known = info["answered"] & (self._scenario.feedback_delay == 0)
        complaint = np.where(known, info["complaint"], np.nan).reshape(-1, places)
        self._moves.append((before, after, present, complaint))
        self._queues.append(info["queue"].reshape(-1, resources).copy())
        self._slot += 1

    def text(self, trial: int) -> str:
        width, height = 60, 18
        limits = self._limits()
        shades = self._map(limits, width, height) * (len(_SHADES) - 1)
        cells = _SHADES[shades.round().astype(int)]
        before, after, complaint = self._users(trial)
        marks = np.where(np.isnan(complaint), "?", np.where(complaint == 1, "X", "O"))
        for points, mark in ((before, "+"), (after, marks)):
            where = ((points - limits[0]) / (limits[1] - limits[0])).clip(0, 1)
            column, row = (where * [width - 1, height - 1]).round().astype(int).T
            cells[row, column] = mark
        queue = self._queues[-1][trial] if self._queues else np.zeros_like(self._problem.budget)
        across, up = self._labels()
        names = self._scenario.resource_names
        return "\n".join(
            [
                f"{self._title()}   across: {across}   up: {up}",
                *("|" + "".join(line) + "|" for line in cells[::-1]),
                "+ arrived   O content   X complained   ? no answer   # complaint likely",
                "queue: " + ", ".join(f"{n} {q:.4g}" for n, q in zip(names, queue, strict=True)),
                "",
            ]
        )

    def picture(self, trial: int) -> Array:
        scenario, (_, size, resources) = self._scenario, self._problem.shape
        if self._picture is None:
            from cora_gym.envs.picture import Picture  # It loads Matplotlib.

            self._picture = Picture(
                self._limits(),
                (*self._labels(), _MAP_LABELS[size > 2]),
                scenario.resource_names,
                unanswered=scenario.feedback_delay > 0 or scenario.feedback_rate < 1,
                across_is_time=size == 1,
            )
        if self._truth is None or self._truth[0] != self._progress():
            self._truth = self._progress(), self._map(self._limits(), _GRID, _GRID)
        queues = np.reshape([queue[trial] for queue in self._queues], (-1, resources))
        span = min(_EARLY_SLOTS if self._slot <= _EARLY_SLOTS else _RECENT_SLOTS, scenario.horizon)
        users, in_caps = self._users(trial), queues / self._problem.slot_scale
        return self._picture.draw(self._title(), self._truth[1], users, in_caps, span)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_picture": None, "_truth": None}  # A copy draws its own.

    def _progress(self) -> float:
        """When the latest users answered; always 0 if the truth does not change."""
        changes = changes_over_time(self._scenario, "complaint")
        return changes * max(self._slot - 1, 0) / self._scenario.horizon

    def _title(self) -> str:
        return f"slot {self._slot:,} of {self._scenario.horizon:,}"

    def _labels(self) -> tuple[str, str]:
        across, up = (self._scenario.feature_names[axis] for axis in self._axes)
        return ("earlier to later" if self._problem.shape[1] == 1 else across), up

    def _limits(self) -> Array:
        """The lower left and the upper right corner, (2, 2)."""
        corners = self._center + np.outer([-2.5, 2.5], self._spread)
        return np.asarray(corners[:, self._axes])

    def _map(self, limits: Array, width: int, height: int) -> Array:
        grid = np.tile(self._center, (height, width, 1))
        grid[..., self._axes[0]] = np.linspace(limits[0, 0], limits[1, 0], width)
        grid[..., self._axes[1]] = np.linspace(limits[0, 1], limits[1, 1], height)[:, None]
        if (options := self._problem.options) is not None:
            numbers = np.rint(grid[..., -1]).clip(0, len(options.names) - 1).astype(int)
            grid = options.place(grid, options.listed[numbers])
        points = grid.reshape(width * height, -1)
        with np.errstate(all="ignore"):  # The grid can reach where no user goes and G is undefined.
            try:
                truth = probability(self._scenario, points, self._progress())
            except (ValueError, IndexError):
                own = self._scenario._own_features
                points[:, :own] = points[:, :own].clip(*self._reached[:, :own])
                truth = probability(self._scenario, points, self._progress())
        return np.nan_to_num(truth).clip(0, 1).reshape(height, width)

    def _users(self, trial: int) -> tuple[Array, Array, Array]:
        """Where the latest users were before and after, (n, 2), and their answers, (n,)."""
        if not self._moves:
            return np.empty((0, 2)), np.empty((0, 2)), np.empty(0)
        before, after, present, complaint = (
            np.concatenate([batch[trial] for batch in part])
            for part in zip(*self._moves, strict=True)
        )
        before, after = before[present][:, self._axes], after[present][:, self._axes]
        if self._problem.shape[1] == 1:
            left, right = self._limits()[:, 0]
            before[:, 0] = after[:, 0] = np.linspace(left, right, len(after) + 2)[1:-1]
        return before, after, complaint[present]
