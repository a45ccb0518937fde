"""What `bench` returns."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cora_gym.scenarios.suite import SUITES
from cora_gym.utils.checks import Array
from cora_train.benchmark import aggregate
from cora_train.benchmark.entrants import PRETRAINED
from cora_train.benchmark.scoring import SCORED
from cora_train.compare.caveats import CAVEAT, with_caveats
from cora_train.compare.scores import with_margin
from cora_train.reports.console import encodable

_ENOUGH_TRIALS = 8  # A bootstrap of n trials finds only (n - 1) / n of their variance.
_SCORES = (
    *("iqm", "iqm_low", "iqm_high", "stratified_low", "stratified_high"),
    *("mean", "worst_world", "worst", "samples", "seconds", "mean_low", "mean_high", "runs"),
)
_PAIRED = (
    *("over", "agent", "versus", "difference", "ci_low", "ci_high"),
    *("improvement", "improvement_low", "improvement_high"),
)


@dataclass(frozen=True, repr=False, eq=False)
class Benchmark:
    """What `bench` returns. Print it, or use its tables.

    Attributes:
        table: a row for each agent and world, as in `bench.csv`.
        trials: the score and the processor time of each trial, for each training run.
        curves: gap closed against the answers seen.
        settings: the suite's number, the trials and the seed.
        folder: where the files are, if any were written.

    Examples:
        >>> result = cora_train.bench("uniform", worlds="video-cold", trials=2, workers=1)
        >>> result.table[["agent", "world", "track"]].to_numpy().tolist()
        [['uniform', 'video-cold', 'online']]
    """

    table: pd.DataFrame
    trials: pd.DataFrame
    curves: pd.DataFrame
    settings: dict[str, Any]
    folder: Path | None

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each set of worlds and agent; with no scores if one of the worlds has none."""
        rows = []
        for scope, worlds in self._scopes().items():
            chosen = self.table[self.table["world"].isin(worlds)]
            for agent, own in chosen.groupby("agent", sort=False):
                scored = int((own["status"] == SCORED).sum())
                row = (scope, agent, own["track"].iloc[0], len(worlds), scored)
                whole = scored == len(worlds)
                rows.append(row + (self._scores(own) if whole else (np.nan,) * len(_SCORES)))
        columns = ["over", "agent", "track", "worlds", "scored", *_SCORES]
        return with_caveats(pd.DataFrame(rows, columns=columns), caveats_in(self))

    @cached_property
    def paired(self) -> pd.DataFrame:
        """A row for each pair of agents, over each set of worlds and in each world."""
        gaps, rows, scopes = self._gaps, [], [*self._scopes().items()]
        scopes += [(world, [world]) for world in self.table["world"].unique()]
        for scope, worlds in scopes:
            whole = {
                agent: np.array([gaps[agent, world] for world in worlds])
                for agent in self.table["agent"].unique()
                if all((agent, world) in gaps for world in worlds)
            }
            for a, b in itertools.combinations(whole, 2):
                difference = aggregate.difference(whole[a].mean(axis=0), whole[b].mean(axis=0))
                chance = aggregate.probability_of_improvement(whole[a], whole[b])
                rows.append((scope, a, b, *difference, *chance))
        return with_caveats(pd.DataFrame(rows, columns=_PAIRED), caveats_in(self))

    @cached_property
    def profile(self) -> pd.DataFrame:
        """The mean gap closed, by capability and agent; NaN if one of its worlds has no score."""
        gaps = self.table.groupby(["capability", "agent"])["gap_closed"]
        means = gaps.agg(lambda each: each.mean(skipna=False)).unstack()
        return means.loc[self.table["capability"].unique(), self.table["agent"].unique()]

    @cached_property
    def _gaps(self) -> dict[Any, Array]:
        """(runs, trials), by agent and world."""
        each = self.trials.groupby(["agent", "world"])["gap_closed"]
        return {key: gaps.to_numpy().reshape(-1, self.settings["trials"]) for key, gaps in each}

    def _scopes(self) -> dict[str, list[str]]:
        worlds = list(self.table["world"].unique())
        lacking = set(self.table["world"][self.table["status"] != SCORED])
        shared = [world for world in worlds if world not in lacking]
        scopes, number = {}, self.settings["suite"]
        if set(SUITES[number]) <= set(worlds):
            scopes[f"suite {number}"] = SUITES[number]
        for title, names in (
            ("the chosen worlds", worlds),
            ("the worlds with no missing score", shared),
        ):
            if names and set(names) not in map(set, scopes.values()):
                scopes[title] = names
        return scopes

    def _scores(self, own: pd.DataFrame) -> tuple[Any, ...]:
        trials = self.trials
        trials = trials[
            (trials["agent"] == own["agent"].iloc[0]) & trials["world"].isin(own["world"])
        ]
        gaps = np.array([self._gaps[key] for key in zip(own["agent"], own["world"], strict=True)])
        mean, worst = aggregate.mean(gaps.mean(axis=0)), own.iloc[own["gap_closed"].argmin()]
        # Related worlds draw the same users from a seed, so their luck is not independent.
        iqm, low, high = aggregate.interquartile_mean(gaps)
        seeded = aggregate.interquartile_mean(gaps, by_seed=True)
        return (
            *(iqm, min(low, seeded.low), max(high, seeded.high), low, high),
            *(mean.value, worst["world"], worst["gap_closed"]),
            *(own["samples"].mean(skipna=False), trials["seconds"].mean()),
            *(mean.low, mean.high, gaps.shape[1]),
        )

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{title}\n{table.map(encodable).to_string(index=False)}"
            for title, table in readable(self).items()
        )


def caveats_in(result: Benchmark) -> dict[str, str]:
    pairs = zip(result.table["agent"], result.table.get(CAVEAT, ()), strict=False)
    return {agent: caveat for agent, caveat in pairs if caveat}


def readable(result: Benchmark) -> dict[str, pd.DataFrame]:
    """The leaderboard and each summary as text, by title."""
    tables = {"Gap closed (%) in each world": leaderboard(result.table)}
    for scope, rows in result.summary.groupby("over", sort=False):
        title = f"Gap closed (%) over {scope} ({rows['worlds'].iloc[0]})"
        if 1 < result.settings["trials"] < _ENOUGH_TRIALS:
            title += "; with so few trials, the IQM's interval is too narrow"
        table = pd.DataFrame(map(_summary_row, rows.to_dict("records"))).fillna("")
        tables[title] = with_caveats(table, caveats_in(result), short=True)
    return tables


def readable_pairs(result: Benchmark) -> pd.DataFrame:
    """The paired differences over the first set of worlds, as text."""
    first = result.paired[result.paired["over"] == result.summary["over"].iloc[0]]
    chances = first[["improvement", "improvement_low", "improvement_high"]].to_numpy()
    table = first[["agent", "versus"]].assign(
        difference=[
            with_margin(100 * value, 100 * high, "{:.1f}")
            for value, high in first[["difference", "ci_high"]].to_numpy()
        ],
    )
    table["probability of improvement"] = [
        f"{p:.0f}" + ("" if np.isnan(low) else f" ({low:.0f} to {high:.0f})")
        for p, low, high in 100 * chances
    ]
    return with_caveats(table, caveats_in(result), short=True)


def marked(table: pd.DataFrame) -> pd.Series:
    """Each row's agent, with its track."""
    return table["agent"] + " (" + table["track"] + ")"


def leaderboard(table: pd.DataFrame) -> pd.DataFrame:
    cells = [
        with_margin(100 * gap, 100 * high, "{:.1f}") if status == SCORED else status
        for gap, high, status in table[["gap_closed", "gap_high", "status"]].to_numpy()
    ]
    board = table[["world", "capability"]].drop_duplicates().reset_index(drop=True)
    columns = np.reshape(cells, (-1, len(board))).tolist()
    return board.assign(**dict(zip(marked(table).unique(), columns, strict=True)))


def _summary_row(row: dict[Any, Any]) -> dict[str, str]:
    cells = {"agent": row["agent"], "track": row["track"]}
    if row["scored"] < row["worlds"]:
        return cells | {"mean": f"n/a: {row['scored']} of {row['worlds']} scored"}
    interval = f" ({100 * row['iqm_low']:.1f} to {100 * row['iqm_high']:.1f})"
    if row["track"] == PRETRAINED:
        cells["track"] += ", 1 run" if row["runs"] == 1 else f", {row['runs']:.0f} runs"
    return cells | {
        "mean": with_margin(100 * row["mean"], 100 * row["mean_high"], "{:.1f}"),
        "worst world": f"{row['worst_world']}: {100 * row['worst']:.1f}",
        "IQM": f"{100 * row['iqm']:.1f}" + ("" if np.isnan(row["iqm_low"]) else interval),
        "samples": "unknown" if np.isnan(row["samples"]) else f"{row['samples']:,.0f}",
        "seconds a trial": f"{row['seconds']:.2f}",
    }
