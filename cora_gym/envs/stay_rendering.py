"""Frames of a world in which users stay: each user's state now, and over the latest slots."""

from collections import deque
from typing import Any

import numpy as np

from cora_gym.core.problem import Problem
from cora_gym.core.scenario import Scenario
from cora_gym.utils.checks import Array

_RECENT_SLOTS, _MOST_PLACES, _MOST_FEATURES = 80, 32, 6
_WIDTH, _HEIGHT, _DPI = 960, 480, 100


class StayRenderer:
    """It shows users as they were served in the last slot, and no hidden feature."""

    def __init__(self, scenario: Scenario, problem: Problem) -> None:
        self._scenario, self._problem = scenario, problem
        visible = [d for d in range(scenario._own_features) if d not in scenario.hidden_features]
        self._shown = visible[:_MOST_FEATURES] or [0]
        self._slots: deque[dict[str, Array]] = deque(maxlen=_RECENT_SLOTS)
        self._slot = 0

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
        import matplotlib
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
            figure = Figure((_WIDTH / _DPI, _HEIGHT / _DPI), dpi=_DPI)
            canvas, count = FigureCanvasAgg(figure), len(self._shown)
            margins = {"left": 0.06, "right": 0.98, "bottom": 0.17, "top": 0.91, "wspace": 0.25}
            ratios = [max(count, 3), *[0.7] * count]
            past, *bars = figure.subplots(
                1, 1 + count, sharey=True, width_ratios=ratios, gridspec_kw=margins
            )
            self._draw_past(past, trial)
            for i, axes in enumerate(bars):
                self._draw_now(axes, trial, i)
            canvas.draw()  # type: ignore[no-untyped-call]
            return np.array(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]

    def _draw_past(self, axes: Any, trial: int) -> None:
        places = min(self._problem.places, _MOST_PLACES)
        axes.set(xlim=(-_RECENT_SLOTS + 0.5, 0.5), ylim=(places + 0.5, 0.5), ylabel="user")
        axes.set(title=f"{self._title()}: {self._names()[0]}; darker is more", xlabel="slots ago")
        axes.set_yticks(np.arange(1, places + 1))
        axes.xaxis.set_major_formatter(lambda slots, _: f"{abs(slots):g}")
        if not self._slots:
            return
        past = {key: np.array([slot[key][trial] for slot in self._slots]) for key in self._slots[0]}
        (low, high), first = self._range(0), 1 - len(self._slots)
        extent = first - 0.5, 0.5, places + 0.5, 0.5
        axes.imshow(
            past["features"][..., 0].T, "Blues", vmin=low, vmax=high, aspect="auto", extent=extent
        )
        for label, where, offset, style in (
            ("got a resource", past["got"].any(axis=2), 0.3, {"marker": "^", "c": "tab:orange"}),
            ("complained", past["complained"], 0.0, {"marker": "x", "c": "darkred"}),
            ("new", past["new"], -0.3, {"marker": "o", "c": "tab:green"}),
        ):
            slots, users = np.nonzero(where)
            axes.scatter(first + slots, 1 + users + offset, s=14, label=label, **style)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False)

    def _draw_now(self, axes: Any, trial: int, i: int) -> None:
        low, high = self._range(i)
        if self._slots:
            values = self._slots[-1]["features"][trial, :, i]
            axes.barh(1 + np.arange(len(values)), values, color="tab:blue")
            low, high = min(low, values.min()), max(high, values.max())
        axes.set(xlim=(min(low, 0), high), xlabel=self._names()[i][:24], title="now")

    def _range(self, i: int) -> tuple[float, float]:
        d, states = self._shown[i], self._scenario.states
        if states is not None and np.ptp(values := list(states)[d]):
            return values[0], values[-1]
        center, scale = self._problem.feature_center[d], self._problem.feature_scale[d]
        return center - 3 * scale, center + 3 * scale

    def _names(self) -> list[str]:
        return [self._scenario.feature_names[d] for d in self._shown]

    def _title(self) -> str:
        return f"slot {self._slot:,} of {self._scenario.horizon:,}"
