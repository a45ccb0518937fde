"""Playing agents at budgets, and what their rates promise."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cora_gym.utils.checks import Array
from cora_train.compare import stats
from cora_train.compare.agent_spec import AgentSpec, agent_spec
from cora_train.compare.caveats import caveat_of
from cora_train.compare.replay import Entry, play_checked
from cora_train.compare.scores import Measured, measures_in
from cora_train.compare.stats import Estimate
from cora_train.compare.trials import bound_piece
from cora_train.compare.world_spec import WorldSpec
from cora_train.evidence.promise import Promises
from cora_train.planning.budgets import Budgets
from cora_train.planning.target import Curve, Point
from cora_train.reports.objective import Objective
from cora_train.runner.progress import phase
from cora_train.runner.runner import Piece, Result, Runner

_SAMPLED_USERS = 4000  # For an agent and a budget, over all trials.


class ServedUsers:
    """Keeps where every `stride`-th user of a log's world was sent, and what they got."""

    def __init__(self, stride: int) -> None:
        self._stride = stride
        self._kept: dict[str, list[Array]] = {"features_after": [], "allocation": []}

    def __call__(self, slot: int, agent: Any, info: dict[str, Any]) -> None:
        if slot and (slot - 1) % self._stride == 0:
            for key, kept in self._kept.items():
                kept.append(np.array(info[key]).reshape(-1, np.shape(info[key])[-1]))

    def result(self) -> Result:
        return {key: np.stack(kept, axis=1) for key, kept in self._kept.items()}


@dataclass(frozen=True)
class Sweep:
    spec: WorldSpec
    line: Budgets
    seeds: range
    runner: Runner
    objective: Objective
    promises: Promises | None  # for the world of a log

    def compare(self, specs: Sequence[WorldSpec], chosen: Sequence[AgentSpec]) -> list[Measured]:
        """At each budget the bound, `none` as the reference, and every agent."""
        players = [None, agent_spec("none"), *chosen]
        results = iter(self._run([(spec, each) for spec in specs for each in players], "Trials"))
        return [
            Measured(
                spec.scenario.budget,
                next(results),
                next(results)[self.objective.key],
                {each.label: next(results) for each in chosen},
                self.objective.measure,
            )
            for spec in specs
        ]

    def add_points(self, wanted: list[tuple[Curve, float]]) -> None:
        """Measure these curves at these scales of the line."""
        jobs = [
            (self.spec.with_budget(self.line.at(scale)), curve.agent) for curve, scale in wanted
        ]
        for (curve, scale), result in zip(wanted, self._run(jobs, "Trials"), strict=True):
            self.record(curve, self.line.at(scale), scale, result)

    def at(self, curve: Curve, budget: Array) -> Point:
        """At any budget. It is measured if it has not been yet."""
        if tuple(budget) not in curve.points:
            [result] = self._run([(self.spec.with_budget(budget), curve.agent)], "Trials")
            self.record(curve, budget, None, result)
        return curve.points[tuple(budget)]

    def record(self, curve: Curve, budget: Array, scale: float | None, result: Result) -> Point:
        """Add trials or a bound to its curve. Only those with a `scale` count in its search."""
        if curve.agent is None:
            point = Point(Estimate(*[self.objective.loss(float(result["rate"]))] * 3), np.nan)
        else:
            point = self._estimate(result)
        curve.points[tuple(budget)] = point
        if scale is not None:
            curve.points[tuple(self.line.at(scale))] = point  # It may differ in the last bits.
            curve.rates[scale] = point.loss
            if curve.agent is not None:
                curve.scores[scale] = {m.column: result[m.key].mean() for m in measures_in(result)}
        return point

    def _estimate(self, played: Result) -> Point:
        rate = stats.mean(self.objective.loss(played[self.objective.key]))
        if self.promises is None:
            return Point(rate, np.nan)
        points, given = (np.concatenate(played[key]) for key in ("features_after", "allocation"))
        with phase("Estimating the model's error"):
            low, high, unlike = self.promises(rate.value, rate.high - rate.value, points, given)
        return Point(Estimate(rate.value, low, high), unlike)

    def _run(self, jobs: list[tuple[WorldSpec, AgentSpec | None]], title: str) -> list[Result]:
        """For each job the agent's trials, or the bound where it has no agent."""
        bounds, entries, keys = dict[str, Piece](), dict[str, Entry](), []
        for spec, agent in jobs:
            name = f"{spec.name} at {spec.scenario.budget.tolist()}"
            if agent is None:
                keys.append(f"bound of {name}")
                bounds[keys[-1]] = partial(bound_piece, spec)
                continue
            stride = max(spec.scenario.horizon // max(_SAMPLED_USERS // len(self.seeds), 16), 1)
            keep = partial(ServedUsers, stride) if self.promises else None
            keys.append(f"{agent.identity} in {name}{', sampled' if keep else ''}")
            entries[keys[-1]] = Entry(spec, agent, keep)
        results = self.runner.run(bounds, title) | play_checked(entries, self.seeds, self.runner)
        for key, entry in entries.items():
            if caveat := caveat_of(results[key]):
                warnings.warn(f"{entry.player.label} {caveat}", stacklevel=1)
        return [results[key] for key in keys]
