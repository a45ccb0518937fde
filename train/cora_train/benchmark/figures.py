"""The pictures of a benchmark run. An agent has one colour in all of them."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator

from cora_train.benchmark.entrants import DEPENDENT, ONLINE, PRETRAINED, TRUTH
from cora_train.benchmark.result import Benchmark, marked
from cora_train.benchmark.scoring import SCORED
from cora_train.reports.figures import BOUND_STYLE, figure
from cora_train.reports.styles import styles

_HATCH = {ONLINE: "", PRETRAINED: "////", DEPENDENT: "xxxx", TRUTH: "...."}
_WORLDS_IN_A_ROW, _PANELS_IN_A_ROW = 8, 4
_LOWEST, _HIGHEST = -20, 120  # Of a curve, in percent.
_CLIPPED: dict[str, Any] = {"marker": "o", "ms": 8, "mfc": "none", "mew": 0.8, "ls": "none"}


class _Looks:
    def __init__(self, table: pd.DataFrame) -> None:
        agents = table.drop_duplicates("agent")
        self.track = dict(zip(agents["agent"], agents["track"], strict=True))
        self.label = {
            agent: text if len(text) <= 40 else "…" + text[-39:]
            for agent, text in zip(agents["agent"], marked(agents), strict=True)
        }
        self.style = styles(self.track)

    def bar(self, agent: str) -> dict[str, Any]:
        hatch = _HATCH[self.track[agent]]
        return {"facecolor": self.style[agent].color, "hatch": hatch, "edgecolor": "white", "lw": 0}

    def line(self, agent: str) -> dict[str, Any]:
        dashes = "-" if self.track[agent] == ONLINE else ":"
        return self.style[agent]._asdict() | {"ms": 3, "lw": 1.2, "ls": dashes}


def draw_worlds(
    path: Path, result: Benchmark, agents: Sequence[str], worlds: Sequence[str]
) -> None:
    looks, scores = _Looks(result.table), result.table.set_index(["agent", "world"])
    rows = np.array_split(np.array(worlds), -(-len(worlds) // _WORLDS_IN_A_ROW))
    size, width = (8.0, 0.5 + 2.2 * len(rows)), 0.8 / len(agents)
    with figure(path, size, pdf=True, nrows=len(rows), squeeze=False, sharey=True) as grid:
        for axes, names in zip(grid.flat, rows, strict=True):
            for i, agent in enumerate(agents):
                own = scores.loc[[(agent, name) for name in names]]
                places, gaps = np.arange(len(names)) + (i + 0.5) * width - 0.4, own["gap_closed"]
                margins = {"yerr": 100 * (own["gap_high"] - gaps), "error_kw": {"linewidth": 0.8}}
                axes.bar(places, 100 * gaps, width, **margins, **looks.bar(agent))
                for place, gap, status in zip(places, gaps, own["status"], strict=True):
                    if status != SCORED or abs(gap) < 0.005:  # Say why there is no bar to see.
                        text = "0" if status == SCORED else status
                        axes.text(place, 2, text, rotation=90, ha="center", size=6, color="0.3")
            axes.set_xticks(range(len(names)), [textwrap.fill(name, 12) for name in names])
            axes.set(ylabel="gap to the bound closed (%)", xlim=(-0.5, len(rows[0]) - 0.5))
            axes.grid(axis="x", visible=False)
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, 0), max(high, 102))
        _legend(axes, [Patch(**looks.bar(a)) for a in agents], [looks.label[a] for a in agents])


def draw_summary(path: Path, result: Benchmark, rows: pd.DataFrame) -> None:
    looks = _Looks(result.table)
    with figure(path, (7.0, 1.1 + 0.3 * len(rows)), pdf=True) as axes:
        for i, row in enumerate(rows.to_dict("records")):
            axes.barh(i, 100 * row["mean"], 0.65, **looks.bar(row["agent"]))
            axes.plot([100 * row["mean_low"], 100 * row["mean_high"]], [i, i], "k|-", lw=0.8)
            (worst,) = axes.plot(100 * row["worst"], i, "kD", mfc="white", ms=5, clip_on=False)
            if row["scored"] < row["worlds"]:
                axes.text(1, i, f"scored in only {row['scored']} of them", va="center")
        bound = axes.axvline(100, **BOUND_STYLE)
        axes.legend(
            [worst, bound], ["worst world", "bound"], loc="upper left", bbox_to_anchor=(1, 1)
        )
        axes.set_yticks(range(len(rows)), [looks.label[agent] for agent in rows["agent"]])
        axes.set_title(f"Over {row['over']} ({row['worlds']})")
        axes.set(xlabel="mean gap closed (%), with its 95% interval", ylim=(len(rows) - 0.5, -0.5))
        axes.set_xlim(left=min(axes.get_xlim()[0], 0))
        axes.grid(axis="y", visible=False)


def draw_profile(path: Path, result: Benchmark) -> None:
    looks, profile = _Looks(result.table), 100 * result.profile.T
    counts = result.table.groupby("capability")["world"].nunique()
    with figure(path, (3.0 + 0.5 * profile.shape[1], 1.6 + 0.3 * len(profile)), pdf=True) as axes:
        axes.imshow(profile, cmap="Blues", vmin=0, vmax=100, aspect="auto")
        for (y, x), gap in np.ndenumerate(profile.to_numpy()):
            text, color = "n/a" if np.isnan(gap) else round(gap), "w" if gap > 60 else "k"
            axes.text(x, y, text, color=color, ha="center", va="center")
        names = [f"{name} ({counts[name]})" for name in profile.columns]
        axes.set_xticks(range(len(names)), names, rotation=35, ha="right", rotation_mode="anchor")
        axes.set_yticks(range(len(profile)), [looks.label[agent] for agent in profile.index])
        axes.set_title("Mean gap closed (%)")
        axes.grid(visible=False)


def draw_curves(path: Path, result: Benchmark, curves: pd.DataFrame) -> None:
    looks, worlds = _Looks(result.table), list(curves["world"].unique())
    columns = min(len(worlds), _PANELS_IN_A_ROW if len(worlds) <= 12 else 6)
    rows = -(-len(worlds) // columns)
    size = (max(2.3 * columns, 7.0), 1.0 + 1.8 * rows)
    shape: dict[str, Any] = {"nrows": rows, "ncols": columns, "sharey": True}
    scores = 100 * curves[["gap_closed", "gap_low", "gap_high"]]
    shown = scores.clip(_LOWEST, _HIGHEST).assign(answers=curves["answers"])
    shown["clipped"] = shown["gap_closed"] != scores["gap_closed"]
    with figure(path, size, pdf=True, squeeze=False, **shape) as grid:
        for axes, world in zip(grid.flat, worlds, strict=False):
            for agent, own in shown[curves["world"] == world].groupby(curves["agent"], sort=False):
                _draw_curve(axes, own, looks.line(str(agent)))
            axes.axhline(100, **BOUND_STYLE)
            axes.set(xscale="log", title=world)
            axes.xaxis.set_major_locator(_log_ticks(*axes.get_xlim()))
            axes.xaxis.set_major_formatter(lambda x, _: _short_count(x))
            axes.minorticks_off()
        for unused in grid.flat[len(worlds) :]:
            unused.set_visible(False)
        axes.figure.supxlabel("answers seen", size=9)
        axes.figure.supylabel("gap closed (%), with 95% intervals", size=9)
        keys = {looks.label[agent]: looks.line(agent) for agent in curves["agent"].unique()}
        keys["oracle if online, else bound"] = BOUND_STYLE
        if shown["clipped"].any():
            keys["beyond the axis"] = _CLIPPED | {"color": "black"}
        _legend(axes, [Line2D([], [], **style) for style in keys.values()], list(keys))


def _draw_curve(axes: Any, points: pd.DataFrame, style: dict[str, Any]) -> None:
    answers, color = points["answers"], style["color"]
    axes.plot(answers, points["gap_closed"], **style)
    axes.vlines(answers, points["gap_low"], points["gap_high"], color=color, lw=0.6)
    axes.fill_between(answers, points["gap_low"], points["gap_high"], color=color, alpha=0.2, lw=0)
    clipped = points[points["clipped"]]
    axes.plot(clipped["answers"], clipped["gap_closed"], color=color, **_CLIPPED)


def _log_ticks(low: float, high: float) -> LogLocator:
    """A short range needs more than the powers of ten."""
    return LogLocator(subs=(1, 2, 5) if high / low < 40 else (1,), numticks=5)


def _short_count(x: float) -> str:
    return f"{x / 1e6:g}M" if x >= 1e6 else f"{x / 1e3:g}k" if x >= 1e3 else f"{x:g}"


def _legend(axes: Any, handles: Sequence[Any], labels: Sequence[str]) -> None:
    columns = 4 if max(map(len, labels)) <= 28 else 2
    axes.figure.legend(handles, labels, loc="outside upper center", ncols=columns)
