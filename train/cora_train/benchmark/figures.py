"""The pictures of a benchmark run. An agent has one colour in all of them."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cora_train.benchmark.entrants import DEPENDENT, ONLINE, PRETRAINED, TRUTH
from cora_train.benchmark.result import Benchmark, marked
from cora_train.benchmark.scoring import SCORED
from cora_train.reports.figures import BOUND_STYLE, COLORS, MARKERS, figure

_COLORS = [*COLORS, "#332288", "#999933", "#44AA99", "#661100", "#AA4499", "#000000"]
_HATCH = {ONLINE: "", PRETRAINED: "////", DEPENDENT: "xxxx", TRUTH: "...."}
_WORLDS_IN_A_ROW, _PANELS_IN_A_ROW, _LOWEST = 8, 4, -20


class _Looks:
    def __init__(self, table: pd.DataFrame) -> None:
        agents = table.drop_duplicates("agent")
        self.track = dict(zip(agents["agent"], agents["track"], strict=True))
        self.label = {
            agent: text if len(text) <= 40 else "…" + text[-39:]
            for agent, text in zip(agents["agent"], marked(agents), strict=True)
        }
        self.color = {agent: _COLORS[i % len(_COLORS)] for i, agent in enumerate(self.track)}

    def bar(self, agent: str) -> dict[str, Any]:
        hatch = _HATCH[self.track[agent]]
        return {"facecolor": self.color[agent], "hatch": hatch, "edgecolor": "white", "lw": 0}

    def line(self, agent: str) -> dict[str, Any]:
        marker = MARKERS[list(self.track).index(agent) % len(MARKERS)]
        dashes = "-" if self.track[agent] == ONLINE else ":"
        return {"color": self.color[agent], "marker": marker, "ms": 3, "ls": dashes}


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
                for place, status in zip(places, own["status"], strict=True):
                    if status != SCORED:
                        axes.text(place, 2, status, rotation=90, ha="center", size=6, color="0.3")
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
            axes.barh(i, 100 * row["iqm"], 0.65, **looks.bar(row["agent"]))
            axes.plot([100 * row["iqm_low"], 100 * row["iqm_high"]], [i, i], "k|-", lw=0.8)
            if row["scored"] < row["worlds"]:
                axes.text(1, i, f"scored in only {row['scored']} of them", va="center")
        axes.axvline(100, **BOUND_STYLE)
        axes.set_yticks(range(len(rows)), [looks.label[agent] for agent in rows["agent"]])
        axes.set_title(f"Over {row['over']} ({row['worlds']})")
        axes.set(xlabel="interquartile mean of gap closed (%)", ylim=(len(rows) - 0.5, -0.5))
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
    shape: dict[str, Any] = {"nrows": rows, "ncols": columns, "sharex": True, "sharey": True}
    with figure(path, size, pdf=True, squeeze=False, **shape) as grid:
        for axes, world in zip(grid.flat, worlds, strict=False):
            for agent, own in curves[curves["world"] == world].groupby("agent", sort=False):
                gaps = np.clip(100 * own["gap_closed"], _LOWEST, 110)
                axes.plot(own["answers"], gaps, **looks.line(str(agent)))
            axes.axhline(100, **BOUND_STYLE)
            axes.set(xscale="log", title=world, ylim=(_LOWEST - 4, 114))
            axes.xaxis.set_major_formatter(lambda x, _: _short_count(x))
            axes.tick_params(labelbottom=True)
            axes.minorticks_off()
        for unused in grid.flat[len(worlds) :]:
            unused.set_visible(False)
        axes.figure.supxlabel("answers seen", size=9)
        axes.figure.supylabel("gap closed (%)", size=9)
        agents = curves["agent"].unique()
        lines = [Line2D([], [], **looks.line(agent)) for agent in agents]
        _legend(axes, lines, [looks.label[agent] for agent in agents])


def _short_count(x: float) -> str:
    return f"{x / 1e6:g}M" if x >= 1e6 else f"{x / 1e3:g}k" if x >= 1e3 else f"{x:g}"


def _legend(axes: Any, handles: Sequence[Any], labels: Sequence[str]) -> None:
    columns = 4 if max(map(len, labels)) <= 24 else 2
    axes.figure.legend(handles, labels, loc="outside upper center", ncols=columns)
