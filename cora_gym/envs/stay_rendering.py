"""Frames of a world in which users stay: each user's state now, and over the latest slots."""

from collections import deque
from typing import Any

import numpy as np

from cora_gym.core.problem import Problem
from cora_gym.core.scenario import Scenario
from cora_gym.utils.checks import Array

_RECENT_SLOTS, _MOST_PLACES, _MOST_FEATURES = 80, 32, 6
_SPREADS = 3.0, 10.0  # With no states, an axis runs so far below and above a newcomer.


class StayRenderer:
    """It shows users as they were served in the last slot, and no hidden feature."""

    def __init__(self, scenario: Scenario, problem: Problem) -> None:
        self._scenario, self._problem = scenario, problem
        visible = [d for d in range(scenario._own_features) if d not in scenario.hidden_features]
        self._shown = visible[:_MOST_FEATURES] or [0]
        self._slots: deque[dict[str, Array]] = deque(maxlen=_RECENT_SLOTS)
        self._slot = 0
        self._picture: Any = None

    def start(self) -> None:
        self._slots.clear()
        self._slot = 0

    def record(self, info: dict[str, Any]) -> None:
        places, size, resources = self._problem.shape
        known = info["answered"] & (self._scenario.feedback_delay == 0)
        slot = {
            "features": info["features_after"].reshape(-1, places, size)[..., self._shown],
            "got": info["allocation"].reshape(-1, places, resources),
            "complained": (known & (info["complaint"] > 0)).reshape(-1, places),
            "new": info["new"].reshape(-1, places),
        }
        self._slots.append({key: part[:, :_MOST_PLACES].copy() for key, part in slot.items()})
        self._slot += 1

    def text(self, trial: int) -> str:
        names = [*self._names(), *self._scenario.resource_names]
        widths = [max(len(name), 8) for name in names]
        lines = [self._title(), "  ".join(["user", *map(str.rjust, names, widths)])]
        for slot in list(self._slots)[-1:]:
            features, got, complained, new = (part[trial] for part in slot.values())
            for s, values in enumerate(np.hstack([features, got])):
                cells = [f"{value:{width}.4g}" for value, width in zip(values, widths, strict=True)]
                notes = ["new"] * bool(new[s]) + ["complained"] * bool(complained[s])
                lines.append("  ".join([f"{s + 1:4}", *cells, *notes]))
        return "\n".join([*lines, ""])

    def picture(self, trial: int) -> Array:
        from cora_gym.envs.stay_picture import StayPicture  # It loads Matplotlib.

        places = min(self._problem.places, _MOST_PLACES)

        def latest(key: str, *shape: int) -> Array:
            return np.array([slot[key][trial] for slot in self._slots]).reshape(-1, places, *shape)

        if self._picture is None:
            ranges = np.array([self._range(d) for d in self._shown])
            self._picture = StayPicture(self._names(), ranges, places, _RECENT_SLOTS)
        events: dict[str, Any] = {key: latest(key) for key in ("complained", "new")}
        events["got"] = latest("got", self._problem.shape[2]).any(axis=2)
        features = latest("features", len(self._shown))
        return np.asarray(self._picture.draw(self._title(), features, events))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_picture": None}  # A copy draws its own.

    def _range(self, d: int) -> tuple[float, float]:
        states = self._scenario.states
        if states is not None and np.ptp(values := list(states)[d]):
            return values[0], values[-1]
        center, scale = self._problem.feature_center[d], self._problem.feature_scale[d]
        return center - _SPREADS[0] * scale, center + _SPREADS[1] * scale

    def _names(self) -> list[str]:
        return [self._scenario.feature_names[d] for d in self._shown]

    def _title(self) -> str:
        return f"slot {self._slot:,} of {self._scenario.horizon:,}"
