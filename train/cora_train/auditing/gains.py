"""The agent's gain over the holdout: in each period with the same shares, and of late."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cora_agents.live.granting import AGENT, HOLDOUT, SHADOW
from cora_agents.live.journal.reading import Records
from cora_gym.core.outcome import YES_NO, Outcome
from cora_gym.utils.checks import Array
from cora_train.auditing.confidence import Tally, difference_interval, tally
from cora_train.auditing.groups import GAIN, per_user

_RECENT_SHARE, _RECENT_LIMITS = 0.1, (2000, 20_000)  # Of a period's decisions, by default.


class Period(NamedTuple):
    """A stretch of decisions with the same shares. Only within one are the groups alike."""

    rows: Array
    holdout: float
    pilot: float

    @property
    def ratio(self) -> float:
        return self.holdout / (1 - self.holdout - self.pilot)


class Gain(NamedTuple):
    """How much better the agent's mean is than the holdout's, among those who answered.

    `low` and `high` are its interval. `worst` and `best` are that of the gain over all users,
    whatever the missing answers are; where the groups answer at different rates, so are the former.
    """

    value: float
    low: float = np.nan
    high: float = np.nan
    worst: float = np.nan
    best: float = np.nan


def gain_name(measure: Outcome) -> str:
    """Its column in the table of gains."""
    return "gain" if measure == YES_NO else f"{measure.name}_gain"


def periods(records: Records) -> Iterator[Period]:
    """Those in which there was both a holdout and an agent."""
    live = np.flatnonzero(records.columns["group"] != SHADOW)
    shares = np.column_stack([records.columns[name][live] for name in ("holdout", "pilot")])
    starts = np.flatnonzero(np.diff(shares, axis=0).any(axis=1)) + 1
    for rows, own in zip(np.split(live, starts), np.split(shares, starts), strict=True):
        if len(rows) and own[0, 0] > 0 and own[0].sum() < 1 - 1e-9:
            yield Period(rows, *own[0].tolist())


def by_period(records: Records, recent: int | None) -> pd.DataFrame:
    columns, rows = records.columns, []
    for period in periods(records):
        start, end = pd.to_datetime(columns["time"][period.rows[[0, -1]]], unit="s", utc=True)
        row: dict[str, Any] = {"start": start.floor("s"), "end": end.floor("s")}
        row |= {"holdout": period.holdout, "pilot": period.pilot, "users": len(period.rows)}
        compared = _compared(records, period)
        row |= {name: compared[name] for name in compared if name.endswith(tuple(GAIN))}
        for group in AGENT, HOLDOUT:
            own = period.rows[columns["group"][period.rows] == group]
            row[f"{group}_answers"] = int(np.isfinite(columns["complaint"][own]).sum())
            row[f"{group}_spend"] = per_user(records, "amounts", own)
        count = recent or int(np.clip(_RECENT_SHARE * len(period.rows), *_RECENT_LIMITS))
        latest = period._replace(rows=_due(records, period)[-count:])
        of_late = {"users": len(latest.rows)} | _compared(records, latest)
        rows.append(row | compared | {f"recent_{name}": each for name, each in of_late.items()})
    return pd.DataFrame(rows, columns=None if rows else ["start", "end", *GAIN])


def gain(records: Records, period: Period, measure: Outcome) -> Gain:
    rows = _due(records, period)
    losses = measure.loss(records.columns[measure.name][rows])
    holdout, agent = _tallies(records, rows, losses)
    if not measure.bounded:  # No finite interval is valid (Bahadur and Savage, 1956).
        return Gain((holdout.mean - agent.mean) * abs(measure.unit))
    low, high = worst, best = difference_interval(holdout, agent, period.ratio)
    if (missing := np.isnan(losses)).any():
        served = records.columns["group"][rows] == AGENT
        against, in_favour = (np.where(missing, each, losses) for each in (served, ~served))
        worst = difference_interval(*_tallies(records, rows, against), period.ratio)[0]
        best = difference_interval(*_tallies(records, rows, in_favour), period.ratio)[1]
        if _answering(records, period)["answer_rates_differ"]:
            low, high = worst, best
    values = holdout.mean - agent.mean, low, high, worst, best
    return Gain(*(each * abs(measure.unit) for each in values))


def favours(records: Records, period: Period, measure: Outcome) -> str:
    """The group that is better both if every missing answer is the best, and if it is the worst.

    Users of one kind who answer less often in one group, or more often, cannot cause that. It is
    the sign of Lee's (2009) bounds, which assume that a group changes who answers in one direction.
    """
    if not measure.bounded:
        return "neither"
    rows = _due(records, period)
    losses = measure.loss(records.columns[measure.name][rows])
    filled = (np.nan_to_num(losses, nan=loss) for loss in (0, 1))
    ends = [difference_interval(*_tallies(records, rows, each), period.ratio) for each in filled]
    return AGENT if np.min(ends) > 0 else HOLDOUT if np.max(ends) < 0 else "neither"


def _compared(records: Records, period: Period) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for measure in records.setup.problem.outcome.measures:
        names = (gain_name(measure) + end for end in ("", "_low", "_high", "_worst", "_best"))
        row |= zip(names, gain(records, period, measure), strict=True)
        row[f"{gain_name(measure)}_favours"] = favours(records, period, measure)
    return row | _answering(records, period)


def _answering(records: Records, period: Period) -> dict[str, Any]:
    rows = _due(records, period)
    holdout, agent = _tallies(records, rows, 1.0 * np.isfinite(records.columns["complaint"][rows]))
    low, high = difference_interval(holdout, agent, period.ratio)
    rates = {"agent_answer_rate": agent.mean, "holdout_answer_rate": holdout.mean}
    return rates | {"answer_rates_differ": not low <= 0 <= high}


def _due(records: Records, period: Period) -> Array:
    """Under `silence` no answer is missing: a ticket has one once its time is up."""
    silence, complaint = (records.columns[name][period.rows] for name in ("silence", "complaint"))
    return np.asarray(period.rows[np.isnan(silence) | np.isfinite(complaint)])


def _tallies(records: Records, rows: Array, values: Array) -> tuple[Tally, Tally]:
    """The holdout's and the agent's."""
    groups, users = records.columns["group"][rows], records.users[rows]
    return tally(values, users, groups == HOLDOUT), tally(values, users, groups == AGENT)
