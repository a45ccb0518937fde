"""What a log adds to a plan: its verdicts, the totals, and the best flat level to beat."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cora_gym import Scenario
from cora_gym.utils.checks import Array
from cora_train.compare.scores import amounts
from cora_train.evidence.evidence import Evidence
from cora_train.evidence.flat import Flats, already_given
from cora_train.evidence.promise import Promises
from cora_train.planning.result import FLATS, Plan


def with_baseline(plan: Plan, evidence: Evidence, world: Scenario, promises: Promises) -> Plan:
    log, objective = evidence.log, evidence.objective
    plan = replace(
        plan,
        verdicts=evidence.verdicts,
        _truth=log.truth,
        _choice=log.choice,
        _verdict_lines=evidence.lines(),
        _warnings=evidence.rises(),
    )
    if np.isnan(given := already_given(log)).any():
        return plan

    def total(budget: Any) -> Array:
        return np.asarray(given + np.array(str(budget).split(), float))

    def with_totals(table: pd.DataFrame) -> pd.DataFrame:
        totals = [np.nan if pd.isna(each) else amounts(total(each)) for each in table["budget"]]
        return table.assign(total=pd.Series(totals, index=table.index))

    totals = np.array([total(budget) for budget in plan.table["budget"]])
    flats = Flats.of(log, world, evidence.folds.features, totals, objective)
    labels = [each if isinstance(each, str) else amounts(each) for each in flats.labels]
    best = [flats.best_within(each) for each in totals]
    table = with_totals(plan.table).assign(
        flat_level=pd.Series([np.nan if i is None else labels[i] for i in best]),
    )
    scores = objective.score(flats.rates)
    table[flat_column(plan)] = [np.nan if i is None else scores[i] for i in best]
    plan = replace(plan, table=table, needs=with_totals(plan.needs))
    i = None if plan.target is None else flats.cheapest_for(objective.loss(plan.target))
    if i is not None:
        points, rate = flats.points(i), float(flats.rates[i])
        low, high, _ = promises(rate, 0.0, points, np.ones((len(points), len(given))))
        found = labels[i], float(scores[i]), *objective.interval(low, high)
        return replace(plan, flat=FLATS[objective.goal.name](*found))
    return plan


def flat_column(plan: Plan) -> str:
    return f"flat_{plan._objective.key}"
