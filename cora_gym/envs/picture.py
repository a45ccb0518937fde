"""The `rgb_array` frame, by blitting: axes and legends are drawn once, and kept as pixels."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgba_array
from matplotlib.figure import Figure

from cora_gym.utils.checks import Array

_WIDTH, _HEIGHT = 960, 480
# In pixels: left, bottom, width, height.
_MAP_BOX, _BAR_BOX, _QUEUE_BOX = (72, 53, 422, 389), (504, 53, 20, 389), (672, 53, 269, 389)
_QUEUE_PANEL = np.s_[:, 596:]
_MAP_OPACITY, _SHADES = 0.55, 256
_NAMES_ARE_TEXT: Any = {"text.parse_math": False}
_MARKERS: dict[str, dict[str, Any]] = {
    "arrived": {"marker": "o", "color": "0.35", "markersize": 2.8},
    "content": {"marker": "o", "color": "tab:blue"},
    "complained": {"marker": "x", "color": "darkred", "markeredgewidth": 1.5},
    "no answer": {"marker": "o", "color": "0.6"},
}


class Picture:
    """A figure that draws any number of frames. No frame depends on those before it.

    Args:
        limits: the map's lower left and upper right corner, (2, 2).
        labels: across, up and on the colour bar.
        resources: the names of the queues.
        unanswered: whether the legend needs an entry for users without an answer.
        across_is_time: whether the map's width is only an order, with no scale.
    """

    def __init__(
        self,
        limits: Array,
        labels: tuple[str, str, str],
        resources: Sequence[str],
        *,
        unanswered: bool,
        across_is_time: bool,
    ) -> None:
        with matplotlib.rc_context(_NAMES_ARE_TEXT):
            self._figure = Figure((_WIDTH / 100, _HEIGHT / 100), dpi=100)
            self._figure.set_layout_engine("none")
            canvas: Any = FigureCanvasAgg(self._figure)
            self._renderer = canvas.get_renderer()
            self._pixels = np.asarray(self._renderer.buffer_rgba())
            users, bar, queue = map(self._add_axes, (_MAP_BOX, _BAR_BOX, _QUEUE_BOX))
            users.set(xlim=limits[:, 0], ylim=limits[:, 1], xlabel=labels[0], ylabel=labels[1])
            if across_is_time:
                users.set_xticks([])
            self._title = users.set_title("", y=1)
            style = {"animated": True, "scalex": False, "scaley": False}
            (self._moves,) = users.plot([], color="0.35", linewidth=0.8, **style)
            self._markers = [
                users.plot([], linestyle="", label=label, **marker, **style)[0]
                for label, marker in _MARKERS.items()
            ]
            shades = _shades(users.get_facecolor())
            scale = ScalarMappable(Normalize(0, 1), ListedColormap(shades))
            self._figure.colorbar(scale, cax=bar, label=labels[2])
            self._colours = (255 * shades).round().astype(np.uint8).view(np.uint32).ravel()

            self._queue_axes = queue
            self._queues = queue.plot(np.empty((0, len(resources))), **style)
            queue.set_xlabel("slots ago")
            queue.set_title("virtual queue, in mean caps", y=1)
            shown = self._markers if unanswered else self._markers[:-1]
            self._legends = [
                self._sprite(users.legend(handles=shown, loc="lower right", fontsize=8)),
                self._sprite(queue.legend(self._queues, resources, loc="lower left", fontsize=8)),
            ]
            queue.set_visible(False)
            canvas.draw()
            queue.set_visible(True)
        self._background, self._truth = self._pixels.copy(), np.empty(0)
        self._queue_panel = lru_cache(16)(self._draw_queue_panel)

    def draw(
        self, title: str, truth: Array, users: tuple[Array, Array, Array], queues: Array, span: int
    ) -> Array:
        """A new (height, width, 3) array.

        `truth` is a grid of probabilities from corner to corner, the lowest row first. `users` are
        the points before and after, (n, 2), and the answers, (n,). `queues`, (slots, K), end with
        the present, and their axes reach `span` slots back.
        """
        if not np.array_equal(truth, self._truth):
            self._paint_map(truth)
        top = _round_up(1.02 * queues.max(initial=0))
        panel = self._queue_panel(span, top)
        self._pixels[:] = self._background
        self._pixels[_QUEUE_PANEL] = panel

        before, after, complaint = users
        gaps = np.full_like(before, np.nan)
        self._draw(self._moves, np.stack([before, after, gaps], axis=1).reshape(-1, 2))
        answers = complaint == 0, complaint == 1, np.isnan(complaint)
        for markers, points in zip(
            self._markers, (before, *(after[each] for each in answers)), strict=True
        ):
            self._draw(markers, points)
        self._queue_axes.set(xlim=(span, 0), ylim=(0, top))
        for line, queue in zip(self._queues, queues.T, strict=True):
            self._draw(line, np.column_stack([np.arange(len(queue))[::-1], queue]))
        self._title.set_text(title)
        self._title.draw(self._renderer)

        for where, colour, transparency in self._legends:
            self._pixels[where] = colour + transparency * self._pixels[where]
        frame = np.empty((_HEIGHT, _WIDTH, 3), np.uint8)
        for channel in range(3):  # Several times as fast as one strided copy.
            frame[..., channel] = self._pixels[..., channel]
        return frame

    def _add_axes(self, box: tuple[int, int, int, int]) -> Any:
        return self._figure.add_axes(tuple(np.divide(box, [_WIDTH, _HEIGHT] * 2)))

    def _draw(self, line: Any, points: Array) -> None:
        if len(points):
            line.set_data(*points.T)
            line.draw(self._renderer)

    def _sprite(self, legend: Any) -> tuple[Any, Array, Array]:
        """Take a legend off the figure, as its place, premultiplied colour and transparency."""
        self._renderer.clear()
        for handle in legend.legend_handles:
            handle.set_animated(False)
        legend.draw(self._renderer)
        legend.remove()
        rows, columns = np.nonzero(self._pixels[..., 3])
        where = np.s_[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
        pixels = self._pixels[where].astype(np.float32)
        opacity = pixels[..., 3:].repeat(4, axis=2) / 255
        return where, pixels * opacity + 0.5, 1 - opacity

    def _paint_map(self, truth: Array) -> None:
        """Into the background, inside the frame of the axes. `imshow` would take too long."""
        left, bottom, width, height = _MAP_BOX
        levels = (truth[::-1] * (_SHADES - 1) + 0.5).astype(np.float32)
        shades = _stretch(_stretch(levels.T, width).T, height).astype(np.uint8)
        box = np.s_[_HEIGHT - bottom - height : _HEIGHT - bottom, left : left + width]
        self._background.view(np.uint32)[..., 0][box][1:, 1:] = self._colours.take(shades[1:, 1:])
        self._truth = truth

    def _draw_queue_panel(self, span: int, top: float) -> Array:
        self._pixels[:] = self._background
        with matplotlib.rc_context(_NAMES_ARE_TEXT):
            self._queue_axes.set(xlim=(span, 0), ylim=(0, top))
            self._queue_axes.draw(self._renderer)
        return self._pixels[_QUEUE_PANEL].copy()


def _shades(background: Any) -> Array:
    """The map's opaque colours, (_SHADES, 4), for probabilities from 0 to 1."""
    colours = matplotlib.colormaps["Oranges"](np.linspace(0, 1, _SHADES))
    return np.asarray(_MAP_OPACITY * colours + (1 - _MAP_OPACITY) * to_rgba_array(background, 1))


def _stretch(grid: Array, rows: int) -> Array:
    """Interpolate linearly between a grid's rows, at the centres of `rows` pixels."""
    at = (np.arange(rows, dtype=np.float32) + 0.5) * ((len(grid) - 1) / rows)
    below, grid = at.astype(int), np.ascontiguousarray(grid)
    stretched: Array = np.diff(grid, axis=0)[below]
    stretched *= (at % 1)[:, None]
    stretched += grid[below]
    return stretched


def _round_up(value: float) -> float:
    """The first of 1, 2, 5, 10, 20, ... that reaches `value`, so that the ticks rarely change."""
    decade = 10.0 ** np.floor(np.log10(max(value, 1)))
    return float(next((step * decade for step in (1, 2, 5) if step * decade >= value), 10 * decade))
