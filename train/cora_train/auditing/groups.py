"""Each group's rate and spend."""

from typing import Any

import numpy as np
import pandas as pd

from cora_agents.live.granting import AGENT, HOLDOUT, PILOT, SHADOW
from cora_agents.live.journal.reading import Records
from cora_gym.core.outcome import YES_NO, Outcome
from cora_gym.utils.checks import Array
from cora_train.auditing.confidence import mean_interval, tally
from cora_train.compare.scores import amounts
from cora_train.reports.objective import MEASURES

GAIN = ["gain", "gain_low", "gain_high"]


def by_group(records: Records, gains: pd.DataFrame) -> pd.DataFrame:
    columns, rows = records.columns, []
    for group in (AGENT, HOLDOUT, PILOT, SHADOW):
        own = columns["group"] == group
        if group == SHADOW and not own.any():
            continue
        answers = int(np.isfinite(columns["complaint"][own]).sum())
        row: dict[str, Any] = {"group": group, "users": int(own.sum()), "answers": answers}
        row |= _score(records, YES_NO, own)
        row["spend"] = per_user(records, "amounts", own)
        for measure in records.setup.problem.outcome.measures[1:]:
            row |= _score(records, measure, own)
        if group == SHADOW:
            row["proposed"] = per_user(records, "proposed", own)
        filled = sum(map(bool, columns["filled"][own]))
        row |= {"cut": int(columns["cut"][own].sum()), "filled": filled}
        latest: Any = gains.iloc[-1] if group == AGENT and len(gains) else {}
        row |= {name: latest.get(name, np.nan) for name in GAIN}
        rows.append(row | {"distinct_users": len(np.unique(records.users[own]))})
    return pd.DataFrame(rows)


def per_user(records: Records, column: str, rows: Array) -> float | str:
    """The mean price. For several resources it is text, as in the results of a comparison."""
    prices = records.setup.problem.menu.price(records.columns[column][rows])
    return amounts(prices.mean(axis=0)) if len(prices) else np.nan


def _score(records: Records, measure: Outcome, own: Array) -> dict[str, float]:
    """The mean and its interval, under their names in a table."""
    names, values = MEASURES[measure.name], records.columns[measure.name]
    low = high = np.nan
    if measure.bounded:
        interval = mean_interval(tally(measure.loss(values), records.users, own))
        low, high = sorted(map(measure.value, interval))
    return {names.column: tally(values, records.users, own).mean, names.low: low, names.high: high}
