"""Each group's rate and spend, and the agent's gain over the holdout."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cora_agents.live.granting import AGENT, HOLDOUT, PILOT, SHADOW
from cora_agents.live.journal.reading import Records
from cora_gym.core.outcome import YES_NO, Outcome
from cora_gym.utils.checks import Array
from cora_train.auditing.confidence import Tally, difference_interval, mean_interval
from cora_train.compare.scores import amounts
from cora_train.reports.objective import MEASURES

GAIN = ["gain", "gain_low", "gain_high"]
# With no bound on an answer, no finite interval for the mean is valid (Bahadur and Savage, 1956).
_NO_INTERVAL = np.nan, np.nan


class Period(NamedTuple):
    """A stretch of decisions with the same shares. Only within one are the groups alike."""

    rows: Array
    holdout: float
    pilot: float

    @property
    def ratio(self) -> float:
        return self.holdout / (1 - self.holdout - self.pilot)


def gain_name(measure: Outcome) -> str:
    """Its column in the table of gains."""
    return "gain" if measure == YES_NO else f"{measure.name}_gain"


def by_group(records: Records, gains: pd.DataFrame) -> pd.DataFrame:
    columns, rows = records.columns, []
    for group in (AGENT, HOLDOUT, PILOT, SHADOW):
        own = columns["group"] == group
        if group == SHADOW and not own.any():
            continue
        answers = _tally(columns["complaint"][own]).size
        row: dict[str, Any] = {"group": group, "users": int(own.sum()), "answers": answers}
        row |= _score(YES_NO, columns["complaint"][own])
        row["spend"] = _per_user(records, "amounts", own)
        for measure in records.setup.problem.outcome.measures[1:]:
            row |= _score(measure, columns[measure.name][own])
        if group == SHADOW:
            row["proposed"] = _per_user(records, "proposed", own)
        filled = sum(map(bool, columns["filled"][own]))
        row |= {"cut": int(columns["cut"][own].sum()), "filled": filled}
        latest: Any = gains.iloc[-1] if group == AGENT and len(gains) else {}
        rows.append(row | {name: latest.get(name, np.nan) for name in GAIN})
    return pd.DataFrame(rows)


def periods(records: Records) -> Iterator[Period]:
    """Those in which there was both a holdout and an agent."""
    live = np.flatnonzero(records.columns["group"] != SHADOW)
    shares = np.column_stack([records.columns[name][live] for name in ("holdout", "pilot")])
    starts = np.flatnonzero(np.diff(shares, axis=0).any(axis=1)) + 1
    for rows, own in zip(np.split(live, starts), np.split(shares, starts), strict=True):
        if len(rows) and own[0, 0] > 0 and own[0].sum() < 1 - 1e-9:
            yield Period(rows, *own[0].tolist())


def by_period(records: Records) -> pd.DataFrame:
    columns, rows = records.columns, []
    for period in periods(records):
        start, end = pd.to_datetime(columns["time"][period.rows[[0, -1]]], unit="s", utc=True)
        row: dict[str, Any] = {"start": start.floor("s"), "end": end.floor("s")}
        row |= {"holdout": period.holdout, "pilot": period.pilot, "users": len(period.rows)}
        for measure in records.setup.problem.outcome.measures:
            name = gain_name(measure)
            row[name], row[f"{name}_low"], row[f"{name}_high"] = gain(records, period, measure)
        for group in AGENT, HOLDOUT:
            own = period.rows[columns["group"][period.rows] == group]
            row[f"{group}_answers"] = _tally(columns["complaint"][own]).size
            row[f"{group}_spend"] = _per_user(records, "amounts", own)
        rows.append(row)
    return pd.DataFrame(rows, columns=None if rows else ["start", "end", *GAIN])


def gain(records: Records, period: Period, measure: Outcome) -> Array:
    """How much better the agent's mean is than the holdout's, and its interval if it has one."""
    groups = records.columns["group"][period.rows]
    losses = measure.loss(records.columns[measure.name][period.rows])
    holdout, agent = _tally(losses[groups == HOLDOUT]), _tally(losses[groups == AGENT])
    ends = difference_interval(holdout, agent, period.ratio) if measure.bounded else _NO_INTERVAL
    return np.array([_mean(holdout) - _mean(agent), *ends]) * abs(measure.unit)


def _score(measure: Outcome, values: Array) -> dict[str, float]:
    """The mean and its interval, under their names in a table."""
    names, tally = MEASURES[measure.name], _tally(measure.loss(values))
    low, high = sorted(
        map(measure.value, mean_interval(tally) if measure.bounded else _NO_INTERVAL)
    )
    return {names.column: _mean(_tally(values)), names.low: low, names.high: high}


def _per_user(records: Records, column: str, rows: Array) -> float | str:
    """The mean price. For several resources it is text, as in the results of a comparison."""
    prices = records.setup.problem.menu.price(records.columns[column][rows])
    return amounts(prices.mean(axis=0)) if len(prices) else np.nan


def _tally(values: Array) -> Tally:
    return Tally(float(np.nansum(values)), int(np.isfinite(values).sum()))


def _mean(tally: Tally) -> float:
    return float(tally.total / tally.size) if tally.size else np.nan
