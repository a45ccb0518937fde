"""The `rgb_array` frame where users stay, by blitting: the axes are drawn once, and kept."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from cora_gym.utils.checks import Array

_INCHES, _DPI = (9.6, 4.8), 100
_STYLE: Any = {"text.parse_math": False, "font.size": 9}
_MARGINS = {"left": 0.06, "right": 0.98, "bottom": 0.17, "top": 0.91, "wspace": 0.25}
# Each kind of event, with its place within a user's row.
_EVENTS: dict[str, tuple[float, dict[str, Any]]] = {
    "got": (0.3, {"label": "got a resource", "marker": "^", "color": "tab:orange"}),
    "complained": (0.0, {"label": "complained", "marker": "x", "color": "darkred"}),
    "new": (-0.3, {"label": "new", "marker": "o", "color": "tab:green"}),
}


class StayPicture:
    """A row for each user: their first feature over the latest slots, and a bar for each feature.

    Args:
        names: of the F features.
        ranges: (F, 2), the ends of their axes.
    """

    def __init__(self, names: Sequence[str], ranges: Array, places: int, slots: int) -> None:
        self.ranges, self._name, self._shape = ranges, names[0], (places, slots)
        with matplotlib.rc_context(_STYLE):
            figure = Figure(_INCHES, dpi=_DPI)
            canvas: Any = FigureCanvasAgg(figure)
            widths = [max(len(names), 3), *[0.7] * len(names)]
            past, *now = figure.subplots(
                1, len(widths), sharey=True, width_ratios=widths, gridspec_kw=_MARGINS
            )
            extent = 0.5 - slots, 0.5, places + 0.5, 0.5
            self._image = past.imshow(np.zeros(self._shape), "Blues", aspect="auto", extent=extent)
            self._image.set(clim=ranges[0], interpolation="nearest")
            past.set(xlabel="slots ago", ylabel="user", yticks=np.arange(1, places + 1))
            past.xaxis.set_major_formatter(lambda slot, _: f"{abs(slot):g}")
            self._title = past.set_title("", y=1)
            self._events: dict[str, Any] = {
                key: past.plot([], linestyle="", markersize=4, scalex=False, scaley=False, **style)[
                    0
                ]
                for key, (_, style) in _EVENTS.items()
            }
            past.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False)
            self._bars = [axes.barh(np.arange(1, places + 1), 0.0) for axes in now]
            for axes, name, (low, high) in zip(now, names, ranges, strict=True):
                axes.set(xlim=(min(low, 0), high), ylim=extent[2:], xlabel=name[:24], title="now")
            canvas.draw()
        self._canvas, self._background = canvas, canvas.copy_from_bbox(figure.bbox)

    def draw(self, title: str, features: Array, events: dict[str, Array]) -> Array:
        """From the latest slots, oldest first: (slots, S, F) features and (slots, S) events."""
        self._canvas.restore_region(self._background)
        shades, count = np.full(self._shape, self.ranges[0, 0]), len(features)
        shades[:, self._shape[1] - count :] = features[..., 0].T
        self._image.set_data(shades)
        for key, markers in self._events.items():
            slots, users = np.nonzero(events[key])
            markers.set_data(slots + 1 - count, 1 + users + _EVENTS[key][0])
        latest = features[-1].T if count else np.zeros((len(self._bars), self._shape[0]))
        for bars, values in zip(self._bars, latest, strict=True):
            for bar, value in zip(bars, values, strict=True):
                bar.set_width(value)
        self._title.set_text(f"{title}: {self._name}; darker is more")
        bars = [bar for each in self._bars for bar in each]
        for artist in self._image, *self._events.values(), *bars, self._title:
            artist.draw(self._canvas.get_renderer())
        return np.asarray(self._canvas.buffer_rgba())[..., :3].copy()
