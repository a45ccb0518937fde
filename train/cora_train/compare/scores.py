"""The scores of a comparison, as tables."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cora_gym.utils.checks import Array
from cora_train.compare import stats
from cora_train.compare.caveats import caveat_of, gravest, with_caveats
from cora_train.reports.console import encodable
from cora_train.reports.objective import COMPLAINTS, MEASURES, METRIC, Measure
from cora_train.runner.runner import Result


class Measured(NamedTuple):
    """All that was measured at one budget."""

    budget: Array  # (K,)
    bound: Result  # rate, no_resource, prices
    none: Array  # the score with no resource in each trial
    agents: dict[str, Result]  # by label: rate, spend, queue and samples in each trial
    goal: Measure = COMPLAINTS  # what the objective is about
    higher_is_better: bool = False
    varied: Mapping[str, Any] = {}  # the keyword that a sweep varies besides, with its value
    hindsight: str = ""  # how much of a measured table's bound may be luck, in words
    bound_held_out: float | None = None  # the bound's score on rows that it did not choose by


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `evaluate` returns. Print it, or use its tables.

    Attributes:
        settings: the environment, agents, budgets, trials and seed, as in `settings.json`.
        folder: where the files are, if any were written.

    Examples:
        >>> result = cora_train.evaluate(["none", "uniform"], "CORA-Churn-v0", trials=2, workers=1)
        >>> len(result.table), len(result.paired), len(result.trials)
        (2, 1, 4)
    """

    _measured: list[Measured]
    settings: dict[str, Any]
    folder: Path | None

    @cached_property
    def table(self) -> pd.DataFrame:
        """The scores: a row for each budget and agent."""
        rows = [scores_of(o, label) for o in self._measured for label in o.agents]
        return self._completed(pd.DataFrame(rows))

    @cached_property
    def paired(self) -> pd.DataFrame:
        """For each budget and pair of agents, the difference in the objective on the same users."""
        rows = [
            (
                a,
                b,
                amounts(o.budget),
                *stats.mean(o.agents[a][o.goal.key] - o.agents[b][o.goal.key]),
            )
            for o in self._measured
            for a, b in itertools.combinations(o.agents, 2)
        ]
        columns = ["agent", "versus", "budget", "difference", "ci_low", "ci_high"]
        return self._completed(pd.DataFrame(rows, columns=columns))

    @cached_property
    def trials(self) -> pd.DataFrame:
        """A row for each budget, agent and trial."""
        rows = [
            (label, amounts(o.budget), self.settings["seed"] + i, rate, amounts(spend))
            for o in self._measured
            for label, result in o.agents.items()
            for i, (rate, spend) in enumerate(zip(result["rate"], result["spend"], strict=True))
        ]
        table = pd.DataFrame(rows, columns=["agent", "budget", "seed", "complaint_rate", "spend"])
        results = [result for o in self._measured for result in o.agents.values()]
        for measure in measures_in(results[0])[1:]:
            table[measure.column] = np.concatenate([result[measure.key] for result in results])
        return self._completed(table)

    def _completed(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the caveats, and the varied keyword. Each of its values has as many rows."""
        for key in self._measured[0].varied:
            values = pd.Series([each.varied[key] for each in self._measured])
            table[key] = values.repeat(len(table) // len(values)).to_numpy()
        return with_caveats(table, caveats_in(self._measured))

    def __repr__(self) -> str:
        table = readable(self).map(encodable).to_string(index=False)
        return "\n".join([table, *map(encodable, hindsight_lines(self))])


def hindsight_lines(comparison: Comparison) -> list[str]:
    """One for each budget of a measured table."""
    lines = []
    for each in comparison._measured:
        if each.hindsight:
            budget = brief(amounts(each.budget)).replace(" ", ":")
            varied = "".join(f" and {key} = {value}" for key, value in each.varied.items())
            lines.append(f"At a budget of {budget}{varied}: {each.hindsight}")
    return lines


def caveats_in(measured: list[Measured]) -> dict[str, str]:
    """By label, for the agents that have one."""
    found = {a: gravest(caveat_of(o.agents[a]) for o in measured) for a in measured[0].agents}
    return {label: caveat for label, caveat in found.items() if caveat}


def measures_in(result: Result) -> list[Measure]:
    """The complaint rate; then the mean of the answers' values, and the scenario's own metrics."""
    names = [key.removeprefix(METRIC) for key in result if key.startswith(METRIC)]
    own = [
        Measure(x.replace("_", " "), METRIC + x, x, f"{x}_low", f"{x}_high", None) for x in names
    ]
    return [measure for measure in MEASURES.values() if measure.key in result] + own


def amounts(values: Array) -> float | str:
    """One resource's amount as a number; several as text, with spaces between."""
    return float(values[0]) if len(values) == 1 else " ".join(f"{value:.6g}" for value in values)


def readable(comparison: Comparison) -> pd.DataFrame:
    """The scores as text, with the bound as a row of its own."""
    rows = []
    for measured in comparison._measured:
        varied = {key: str(value) for key, value in measured.varied.items()}
        for label in measured.agents:
            row = scores_of(measured, label)
            gap = with_margin(100 * row["gap_closed"], 100 * row["gap_high"], "{:.1f}", "%")
            queues = measured.agents[label]["queue"].mean(axis=0)
            queues[queues < 1e-4 * measured.budget] = 0  # The rounding of float32 actions.
            spend, queue = brief(row["spend"]), brief(amounts(queues))
            samples = "unknown" if np.isnan(row["samples"]) else f"{row['samples']:,}"
            cells = {"agent": label, **varied, "budget": brief(row["budget"])}
            for measure in measures_in(result := measured.agents[label]):
                mean = stats.mean(result[measure.key])
                cells[measure.name] = with_margin(mean.value, mean.high, measure.style(mean.value))
            rows.append(
                cells | {"gap closed": gap, "spend": spend, "queue": queue, "samples": samples}
            )
        best = float(measured.bound["rate"])
        own = {
            measured.goal.name: "none" if np.isnan(best) else measured.goal.style(best).format(best)
        }
        rows.append({"agent": "(bound)", **varied, "budget": brief(amounts(measured.budget))} | own)
    return with_caveats(pd.DataFrame(rows).fillna(""), caveats_in(comparison._measured), short=True)


def with_margin(value: float, high: float, style: str, unit: str = "") -> str:
    if np.isnan(value):
        return "n/a"
    margin = "" if np.isnan(high) else f" ± {style.format(high - value)}"
    text = style.format(value)
    return (text if float(text) else text.lstrip("-")) + margin + unit


def brief(cell: float | str) -> str:
    """An `amounts` cell in about four digits, and without the commas that `--budget` splits at."""
    numbers = map(float, str(cell).split())
    return " ".join(f"{x:.0f}" if abs(x) >= 1000 else f"{x:.4g}" for x in numbers)


def scores_of(measured: Measured, label: str) -> dict[str, Any]:
    result = measured.agents[label]
    rate = stats.mean(result["rate"])
    gap = stats.gap_closed(result[measured.goal.key], measured.none, measured.bound)
    samples = float(result["samples"].mean())
    row = {
        "agent": label,
        "budget": amounts(measured.budget),
        "complaint_rate": rate.value,
        "ci_low": float(np.maximum(rate.low, 0)),
        "ci_high": float(np.minimum(rate.high, 1)),
        "spend": amounts(result["spend"].mean(axis=0)),
        "gap_closed": gap.value,
        "gap_low": gap.low,
        "gap_high": gap.high,
        "queue": amounts(result["queue"].mean(axis=0)),
        "samples": samples if np.isnan(samples) else round(samples),
        "no_resource": float(measured.none.mean()),
        "bound": float(measured.bound["rate"]),
        "trials": len(result["rate"]),
    }
    if measured.bound_held_out is not None:
        row["bound_held_out"] = measured.bound_held_out
    for measure in measures_in(result)[1:]:
        columns = measure.column, measure.low, measure.high
        row |= dict(zip(columns, stats.mean(result[measure.key]), strict=True))
    return row
