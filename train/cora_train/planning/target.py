"""Finding the smallest budget at which an agent, or the bound, reaches a target.

Rates and targets here are the objective's loss, so lower is always better.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cora_train.compare.agent_spec import AgentSpec
from cora_train.compare.scores import amounts
from cora_train.compare.stats import Estimate
from cora_train.planning.budgets import Budgets
from cora_train.runner.progress import phase

_PRECISION, _ROUNDS = 0.02, 40


class Point(NamedTuple):
    """What a policy achieves at one budget."""

    loss: Estimate
    no_overlap: float  # the share of users who are sent where the log has no like rows


@dataclass
class Curve:
    """One agent's rate by the scale of the budget, from 0 to 1; the bound's if no agent."""

    agent: AgentSpec | None
    points: dict[tuple[float, ...], Point] = field(default_factory=dict)  # by the budget
    scores: dict[float, dict[str, float]] = field(default_factory=dict)  # all, by their columns
    rates: dict[float, Estimate] = field(default_factory=dict)

    def crossing(self, target: float, which: int = 0) -> tuple[float, float, float] | None:
        """The last scale that misses, a straight-line guess, and the first scale that reaches."""
        scales = sorted(self.rates)
        for below, above in zip(scales[:1] + scales, scales, strict=False):
            over, under = self.rates[below][which], self.rates[above][which]
            if under <= target:
                part = (over - target) / (over - under) if above > below else 0.0
                part = 0.5 if np.isnan(part) else part  # So small a budget has no bound.
                return below, below + part * (above - below), above
        return None

    def next_scale(self, target: float) -> float | None:
        if (crossing := self.crossing(target)) is None:
            return None
        below, guess, above = crossing
        if above - below <= _PRECISION * above:
            return None
        if above > 4 * below > 0:  # Over so wide a range, a straight line is no guide.
            return float(np.sqrt(below * above))
        # Step a little past the guess, away from the nearer end, so that both ends close in.
        guess += _PRECISION / 3 * guess * (1 if guess - below < above - guess else -1)
        return float(np.clip(guess, below + (above - below) / 8, above - (above - below) / 8))


Measure = Callable[[list[tuple[Curve, float]]], None]


def narrow(curves: list[Curve], target: float, start: float, measure: Measure) -> None:
    """Close in on where each curve crosses the target, trying the scale `start` and ample first."""
    for end in (start, 1.0):
        measure([(curve, end) for curve in curves if end not in curve.rates])
    # A curve that reaches the target at its smallest scale may cross anywhere below that.
    early = [curve for curve in curves if curve.rates[min(curve.rates)].value <= target]
    measure([(curve, 0.0) for curve in early if 0.0 not in curve.rates])
    with phase("Searching for the target's budget") as search:
        for _ in range(_ROUNDS):
            scales = [(curve, curve.next_scale(target)) for curve in curves]
            wanted = [(curve, scale) for curve, scale in scales if scale is not None]
            ends = [found for curve, _ in wanted if (found := curve.crossing(target))]
            width = max((1 - below / above for below, _, above in ends), default=0)
            search.detail = partial("{:.0%} uncertain, {:.0%} wanted".format, width, _PRECISION)
            measure(wanted)


def need(curve: Curve, target: float, line: Budgets, lowest: float) -> dict[str, Any]:
    """A row of `Plan.needs`, as measured: raising it to the bound would hide a wrong bound."""
    row = {"best_score": min(rate.value for rate in curve.rates.values())}
    if lowest > target or (crossing := curve.crossing(target)) is None:
        return row
    # The budget's interval ends where the two edges of the rate's interval cross the target.
    scale, early, late = crossing[2], curve.crossing(target, 1), curve.crossing(target, 2)
    return {
        **row,
        **curve.scores.get(scale, {}),
        "budget": amounts(line.at(scale)),
        "budget_low": amounts(line.at(min(early[1], scale))) if early else np.nan,
        "budget_high": amounts(line.at(max(late[1], scale))) if late else np.nan,
        "loss": curve.rates[scale].value,
        "no_overlap": curve.points[tuple(line.at(scale))].no_overlap,
    }
