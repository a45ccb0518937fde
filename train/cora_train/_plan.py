"""What each unit of budget buys, and the smallest budget that reaches a complaint rate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cora_gym._checks import Array, share
from cora_gym._scenario import draw_users
from cora_train import _stats
from cora_train._comparison import Comparison, amounts
from cora_train._entrants import Entrant, entrant, entrants
from cora_train._evaluate import at_budgets, check_entrants, compare, output_folder, trial_seeds
from cora_train._folder import PathLike
from cora_train._runner import Piece, Runner
from cora_train._stats import Estimate
from cora_train._trials import bound_piece, join, trial_pieces
from cora_train._worlds import WorldSpec, world

BOUND = "(bound)"
_GRID = (0, 1 / 32, 1 / 16, 1 / 8, 3 / 16, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1)  # Of an ample budget.
_MOST_DRAWN = 16  # Times the scenario's budget. Under a loose cap, ample is far past all interest.
_PRECISION, _ROUNDS = 0.02, 40


@dataclass(frozen=True)
class Plan:
    """What `plan` returns."""

    table: pd.DataFrame  # The scores at each budget, as in `evaluate`.
    floor: float  # The lowest rate that any budget allows.
    target: float | None
    needs: pd.DataFrame  # For each agent, the smallest budget that reaches the target, or NaN.
    folder: Path | None
    resources: Sequence[str]  # Their names, in the order of a budget's parts.


@dataclass
class _Curve:
    """One agent's rate by the scale of the budget, where 1 is ample; the bound's if no agent."""

    agent: Entrant | None
    rates: dict[float, Estimate] = field(default_factory=dict)

    def crossing(self, target: float, which: int = 0) -> tuple[float, float, float] | None:
        """The last scale that misses, a straight-line guess, and the first scale that reaches."""
        scales = sorted(self.rates)
        for below, above in zip(scales[:1] + scales, scales, strict=False):
            over, under = self.rates[below][which], self.rates[above][which]
            if under <= target:
                part = (over - target) / (over - under) if above > below else 0.0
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


_Measure = Callable[[list[tuple[_Curve, float]]], None]


def plan(
    env: Any = None,
    *,
    target: float | None = None,
    agents: str | Sequence[Any] | Mapping[str, Any] = ("adaptive", "ooqra"),
    budget: Any = None,
    trials: int = 8,
    seed: int = 0,
    out: PathLike | bool | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **keywords: Any,
) -> Plan:
    """Complaint rate against budget for an equal share (`uniform`), `agents` and the bound.

    `budget` lists the budgets to draw; by default they run from nothing to everyone's cap, or to
    16 times the scenario's budget. With a `target` rate, the smallest budget that reaches it is
    found to 2%. Several resources keep the proportions of the scenario's budget. The other
    arguments are those of `evaluate`.
    """
    runner, seeds, spec = (
        Runner(workers, scheduler),
        trial_seeds(seed, trials),
        world(env, **keywords),
    )
    target = None if target is None else share("target", target)
    chosen = [entrant("uniform"), *(each for each in entrants(agents) if each.label != "uniform")]
    check_entrants(chosen, spec)
    ample = _ample_budget(spec)
    top = np.minimum(ample, _MOST_DRAWN * spec.scenario.budget)
    grid = np.outer(_GRID, top if top.any() else ample)
    specs = at_budgets(spec, grid if budget is None else budget)
    settings = {
        **spec.describe(),
        "agents": {each.label: each.identity for each in chosen},
        "budgets": [each.scenario.budget for each in specs],
        "ample": ample,
        "target": target,
        "trials": len(seeds),
        "seed": seeds.start,
    }
    runner = replace(runner, folder=output_folder(out, "plan", settings))
    comparison = Comparison(compare(specs, chosen, seeds, runner), settings, runner.folder)

    curves = {each.label: _Curve(each) for each in chosen} | {BOUND: _Curve(None)}
    for outcome in comparison._outcomes:
        scale = float(outcome.budget.sum() / ample.sum())
        if np.allclose(outcome.budget, scale * ample, atol=0):
            curves[BOUND].rates[scale] = Estimate(*[float(outcome.bound["rate"])] * 3)
            for label, played in outcome.agents.items():
                curves[label].rates[scale] = _stats.mean(played["rate"])
    measure = partial(_measure, spec, ample, seeds, runner)
    *others, bound = curves.values()
    ends = [bound] if target is None else curves.values()
    measure([(curve, 1.0) for curve in ends if 1.0 not in curve.rates])
    floor, rows = bound.rates[1.0].value, []
    if target is not None:
        _narrow([bound], target, 0.0, measure)
        # An agent that seems to need less than the bound was only lucky in its trials.
        if crossing := bound.crossing(target):
            _narrow(others, target, crossing[2], measure)
        rows = [_need(*each, target, ample, floor) for each in curves.items()]
    columns = ["agent", "budget", "budget_low", "budget_high", "complaint_rate", "floor"]
    needs, names = pd.DataFrame(rows, columns=columns), spec.scenario.resource_names
    result = Plan(comparison.table, floor, target, needs, runner.folder, names)
    if runner.folder:
        from cora_train._plan_report import write_plan

        write_plan(result, comparison, runner.folder)
    return result


def _ample_budget(spec: WorldSpec) -> Array:
    """A budget in the scenario's proportions that covers every cap of nearly every slot."""
    scenario, problem = spec.scenario, spec.make().unwrapped.problem
    caps = draw_users(scenario, np.random.default_rng(0), 4096, np.arange(4096) / 4096).caps
    most = np.minimum(caps.max(axis=0) * problem.places, problem.slot_cap)
    mix = scenario.budget if scenario.budget.any() else problem.slot_scale
    return np.asarray(mix * ((most[mix > 0] / mix[mix > 0]).max() or 1.0))


def _narrow(curves: list[_Curve], target: float, least: float, measure: _Measure) -> None:
    """Close in on where each curve crosses the target, between the scale `least` and ample."""
    for end in (least, 1.0):
        measure([(curve, end) for curve in curves if end not in curve.rates])
    for curve in curves:
        curve.rates = {scale: rate for scale, rate in curve.rates.items() if scale >= least}
    for _ in range(_ROUNDS):
        scales = [(curve, curve.next_scale(target)) for curve in curves]
        measure([(curve, scale) for curve, scale in scales if scale is not None])


def _measure(
    spec: WorldSpec, ample: Array, seeds: range, runner: Runner, wanted: list[tuple[_Curve, float]]
) -> None:
    groups: list[dict[str, Piece]] = []
    for curve, scale in wanted:
        at, name = spec.with_budget(scale * ample), f"at {scale!r} of ample"
        if curve.agent is None:
            groups.append({f"bound {name}": partial(bound_piece, at)})
        else:
            groups.append(trial_pieces(f"{curve.agent.identity} {name}", at, curve.agent, seeds))
    results = runner.run({key: piece for group in groups for key, piece in group.items()}, "Target")
    for (curve, scale), group in zip(wanted, groups, strict=True):
        if curve.agent is None:
            curve.rates[scale] = Estimate(*[float(results[next(iter(group))]["rate"])] * 3)
        else:
            curve.rates[scale] = _stats.mean(join(results[key] for key in group)["rate"])


def _need(label: str, curve: _Curve, target: float, ample: Array, lowest: float) -> tuple[Any, ...]:
    floor = max(min(rate.value for rate in curve.rates.values()), lowest)
    if floor > target or (crossing := curve.crossing(target)) is None:
        return label, np.nan, np.nan, np.nan, np.nan, floor
    # The budget's interval ends where the two edges of the rate's interval cross the target.
    scale, early, late = crossing[2], curve.crossing(target, 1), curve.crossing(target, 2)
    low = amounts(min(early[1], scale) * ample) if early else np.nan
    high = amounts(max(late[1], scale) * ample) if late else np.nan
    return label, amounts(scale * ample), low, high, curve.rates[scale].value, floor
