"""The look of every plot, and how it is stored."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, LogFormatterMathtext

from cora_gym.utils.files import atomic

# Okabe and Ito's colours, which people with colour blindness can tell apart.
COLORS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#666666", "#882255"]
BOUND_STYLE: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.1}
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLORS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "font.size": 9,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # Publishers refuse the default Type 3 fonts.
    "text.parse_math": False,  # A dollar sign in a user's label is text.
}


@contextmanager
def figure(
    path: Path, size: tuple[float, float] = (6.4, 4.0), *, pdf: bool = False, **grid: Any
) -> Iterator[Any]:
    """Yield the axes of `Figure.subplots(**grid)`, then write the PNG `path` (and a PDF)."""
    with mpl.rc_context(_STYLE):
        drawing = Figure(figsize=size, layout="constrained")
        yield drawing.subplots(**grid)
        _plain_log_ticks(drawing)
        for kind, stamp in [("png", "Software"), ("pdf", "CreationDate")][: 1 + pdf]:
            image = io.BytesIO()
            drawing.savefig(image, format=kind, dpi=200, metadata={stamp: None})
            with atomic(path.with_suffix(f".{kind}")) as file:
                file.write(image.getvalue())


def _plain_log_ticks(drawing: Figure) -> None:
    """The default labels of a logarithmic axis are mathtext, which this style shows as typed."""
    for axis in (each for axes in drawing.axes for each in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
            axis.set_major_formatter("{x:,.10g}")
        if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
            axis.set_minor_formatter(LogFormatter())
