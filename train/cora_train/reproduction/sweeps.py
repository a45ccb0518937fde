"""Complaint rate and real spend against the budget: the table, and its picture."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cora_gym.utils.checks import Array
from cora_train.compare import stats
from cora_train.compare.scores import with_margin
from cora_train.reports.figures import BOUND_STYLE, figure
from cora_train.reports.styles import styles
from cora_train.reports.tables import write_csv
from cora_train.reproduction.jobs import Data, Job, Lowest, Run, nothing
from cora_train.runner.runner import Result

WIDTH = 7.16  # Inches: the two columns of an IEEE page.
BOUND = "lowest possible"


@dataclass(frozen=True)
class Sweep:
    world: str
    budgets: Sequence[float]
    agents: Mapping[str, str]  # by label

    @property
    def jobs(self) -> list[Job]:
        runs = [run for agent in self.agents.values() for run in self.runs(agent)]
        return [*runs, *(Lowest(self.world, budget) for budget in self.budgets)]

    def runs(self, agent: str) -> list[Run]:
        """From no resource upwards."""
        return [nothing(self.world), *(Run(self.world, each, agent) for each in self.budgets)]

    def rates(self, data: Data, agent: str) -> Array:
        """(trials, 1 + budgets), from no resource upwards."""
        return np.column_stack([data[run]["rate"] for run in self.runs(agent)])

    def table(self, data: Data) -> pd.DataFrame:
        rows = [
            {"agent": label, "budget": run.budget, **scores(data[run])}
            for label, agent in self.agents.items()
            for run in self.runs(agent)
        ]
        for budget in self.budgets:
            rate = float(data[Lowest(self.world, budget)]["rate"])
            rows.append({"agent": BOUND, "budget": budget, "complaint_rate": rate})
        return pd.DataFrame(rows)

    def plot(self, data: Data, folder: Path, name: str, unit: str = "") -> Path:
        table = self.table(data)
        looks = styles(table["agent"])
        with sheet(folder, name, table, 3.3, ncols=2) as (path, (left, right)):
            for label, rows in table.groupby("agent", sort=False):
                if label == BOUND:
                    left.plot(rows["budget"], rows["complaint_rate"], label=label, **BOUND_STYLE)
                    continue
                style = looks[str(label)]._asdict() | {"markerfacecolor": "none"}
                band(left, rows, "budget", "complaint_rate", "ci", label=label, **style)
                right.plot(rows["budget"], rows["spend"], **style)
            right.axline((0, 0), slope=1, color="black", linestyle=":", linewidth=1)
            left.set(xlabel=f"budget per slot{unit}", ylabel="complaint rate")
            right.set(xlabel=f"budget per slot{unit}", ylabel="real spend (dotted: the budget)")
            legend(left)
        return path

    def readable(self, data: Data) -> pd.DataFrame:
        """A row for each budget and a column for each agent."""
        table = self.table(data)
        table["cell"] = [cell(row) for _, row in table.iterrows()]
        wide = table.pivot(index="budget", columns="agent", values="cell").fillna("")
        return wide[[*self.agents, BOUND]].rename(index="{:g}".format).reset_index()


def scores(result: Result) -> dict[str, float]:
    rate = stats.mean(result["rate"])
    means = {name: float(result[name].mean()) for name in ("spend", "queue")}
    return {"complaint_rate": rate.value, "ci_low": rate.low, "ci_high": rate.high, **means}


def cell(row: Any) -> str:
    """The rate of a row of `scores`, with its real spend in brackets."""
    value = row["complaint_rate"]
    margin = np.maximum(row["ci_high"] - value, value - row["ci_low"])  # An end may be clipped.
    rate = with_margin(value, value + margin, "{:.4f}")
    return rate if np.isnan(row["spend"]) else f"{rate} ({row['spend']:.2f})"


@contextmanager
def sheet(
    folder: Path, name: str, table: pd.DataFrame, height: float, **grid: Any
) -> Iterator[tuple[Path, Any]]:
    """Yield a figure's path and axes. It is stored as PNG and PDF, beside its data."""
    path = folder / "figures" / f"{name}.png"
    write_csv(path.with_suffix(".csv"), table)
    with figure(path, (WIDTH, height), pdf=True, **grid) as axes:
        yield path, axes


def band(axes: Any, rows: pd.DataFrame, x: str, y: str, interval: str, **style: Any) -> None:
    """A line, and a band between the columns `interval`_low and `interval`_high."""
    (line,) = axes.plot(rows[x], rows[y], linewidth=1.2, **style)
    ends = rows[f"{interval}_low"], rows[f"{interval}_high"]
    axes.fill_between(rows[x], *ends, color=line.get_color(), alpha=0.2, linewidth=0)


def legend(axes: Any) -> None:
    """The labels of these axes, under the whole figure."""
    handles, labels = axes.get_legend_handles_labels()
    columns = 4 if len(labels) in (4, 7) else 3
    axes.figure.legend(handles, labels, loc="outside lower center", ncols=columns, fontsize=8)
