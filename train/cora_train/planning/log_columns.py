"""What a log adds to a plan: verdicts, wider intervals, totals, and the best flat level."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cora_gym import Scenario
from cora_gym.utils.checks import Array
from cora_train.compare.scores import amounts
from cora_train.evidence.evidence import Evidence
from cora_train.evidence.given import already_given
from cora_train.evidence.mixes import Baseline, FlatLevels, Mixes, OptionMixes
from cora_train.evidence.promise import Promises
from cora_train.planning.result import FLATS, Plan


def with_log(
    plan: Plan,
    evidence: Evidence,
    world: Scenario,
    promises: Promises,
    promised: list[tuple[float, float, float]],
) -> Plan:
    """`promised` has the interval and `no_overlap` of each row of the plan's table."""
    log, objective = evidence.log, evidence.objective
    plan = replace(
        plan,
        table=_with_promises(plan, promised),
        verdicts=evidence.verdicts,
        _truth=log.truth,
        _choice=log.choice,
        _verdict_lines=[x.replace(objective.name, plan._score_name) for x in evidence.lines()],
        _warnings=[*plan._warnings, *evidence.warnings(), *(f"{note}." for note in log.notes)],
    )
    if np.isnan(given := already_given(log)).any():
        return plan

    def total(budget: Any) -> Array:
        return np.asarray(given + np.array(str(budget).split(), float))

    def with_totals(table: pd.DataFrame) -> pd.DataFrame:
        totals = [np.nan if pd.isna(each) else amounts(total(each)) for each in table["budget"]]
        return table.assign(total=pd.Series(totals, index=table.index))

    totals = np.array([total(budget) for budget in plan.table["budget"]])
    users = evidence.folds.features
    mixed = log.options is not None
    flats: Mixes = (
        OptionMixes(log, world, users, objective)
        if mixed
        else FlatLevels(log, world, users, totals, objective)
    )
    best = [flats.best_within(each, mixed=mixed) for each in totals]
    table = with_totals(plan.table)
    table["flat_level"] = [_label(each) if each else np.nan for each in best]
    table[flat_column(plan)] = [objective.score(each.rate) if each else np.nan for each in best]
    plan = replace(plan, table=table, needs=with_totals(plan.needs))
    if plan.target is None:
        return plan
    if not (flat := flats.cheapest_for(objective.loss(plan.target), mixed=mixed)):
        return plan
    low, high, _ = promises(flat.rate, 0.0, flat.points, np.ones((len(flat.points), len(given))))
    found = _label(flat), float(objective.score(flat.rate)), *objective.interval(low, high)
    return replace(plan, flat=FLATS[objective.goal.name](*found))


def _with_promises(plan: Plan, promised: list[tuple[float, float, float]]) -> pd.DataFrame:
    """The other score loses its interval, which would leave out the model's error."""
    table, objective, own = plan.table, plan._objective, plan._objective.measure
    low, high, unlike = np.transpose(promised)
    table = table.assign(trials_low=table[own.low], trials_high=table[own.high], no_overlap=unlike)
    table[own.low], table[own.high] = objective.interval(low, high)
    return table.drop(
        columns=[end for each in plan._others for end in (each.measure.low, each.measure.high)]
    )


def _label(flat: Baseline) -> float | str:
    return flat.label if isinstance(flat.label, str) else amounts(flat.label)


def flat_column(plan: Plan) -> str:
    return f"flat_{plan._objective.key}"
