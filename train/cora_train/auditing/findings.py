"""An audit in words: what it finds, and what a reader must be warned of."""

from typing import Any

import numpy as np
import pandas as pd

from cora_agents.live.granting import AGENT, HOLDOUT, PILOT, SHADOW
from cora_agents.live.journal.reading import Records
from cora_gym.core.outcome import YES_NO, Outcome
from cora_gym.utils.checks import Array
from cora_train.auditing.gains import gain_name
from cora_train.auditing.logs import lacking_values
from cora_train.reports.objective import MEASURES
from cora_train.reports.tables import number

_UNBOUNDED = (
    "A mean outcome has no interval here: nothing bounds an answer, so one rare answer could "
    "outweigh all that were seen. A difference between two such means may be chance."
)
_UNORDERED = (
    "With options, an equal share is the dearest option that the budget pays for. That need not be "
    "the best one for all, so the gain is not that over the best fixed mix of options."
)
_UNLESS = " (unless its unhappy users answer less often and its content ones more often)"
_NOTABLE, _MOSTLY, _OFTEN = 0.05, 0.9, 0.25
Row = dict[Any, Any]  # Of the table of gains.


def findings(records: Records, table: pd.DataFrame, gains: pd.DataFrame) -> list[str]:
    outcome, lines = records.setup.problem.outcome, []
    for row in gains.to_dict("records"):
        when = f"From {row['start']:%Y-%m-%d %H:%M} UTC, over {row['users']:,} users"
        lines += _verdicts(records, when, row)
    for row in gains.tail(1).to_dict("records"):
        if row["recent_users"] < row["users"] and not np.isnan(row["recent_gain"]):
            recent = {name: row.get(f"recent_{name}") for name in row}
            lines += _verdicts(records, f"Over the latest {recent['users']:,} of them", recent)
    if not lines:
        lines.append("No holdout ran beside the agent, so its gain is not measured.")
    elif not records.setup.problem.menu.ordered:
        lines.append(_UNORDERED)
    for row in table[table.group == SHADOW].to_dict("records"):
        lines.append(
            f"In the shadow, the agent would have given a mean of {amounts(row['proposed'])}"
            f" where the present system gave {amounts(row['spend'])}. The answers there "
            "are to the present system's amounts."
        )
    return lines if outcome.bounded else [*lines, _UNBOUNDED]


def cautions(records: Records, table: pd.DataFrame, gains: pd.DataFrame) -> list[str]:
    lines = list(records.lost)
    if records.absent > 0:
        lines.append(
            f"{records.absent:,} decisions are left out, since they are in other files. Name the "
            "journal and all its archives to count them."
        )
    asked = records.columns["complaint"][np.isnan(records.columns["silence"])]
    if np.isfinite(asked).sum() < _MOSTLY * len(asked):
        lines.append(
            f"Only {np.isfinite(asked).mean():.0%} of the users have answered. The "
            "figures are for those, and mislead if complaints come sooner or more often than other "
            "answers. If content users say nothing, use `silence`."
        )
    if lacking := lacking_values(records):
        lines.append(
            f"{lacking:,} answers said only yes or no. The mean outcomes are those of the others, "
            "and the scenario files leave the outcome out, so that every answer is fitted."
        )
    for row in gains.tail(1).to_dict("records"):
        if row["recent_gain_high"] < min(row["gain"], row["gain_high"]):
            lines.append(
                f"The gain has fallen to {row['recent_gain']:.3f} over the latest "
                f"{row['recent_users']:,} users, so the overall {row['gain']:.3f} is not today's."
            )
    for row in gains.to_dict("records"):
        if row["answer_rates_differ"]:
            lines.append(
                f"From {row['start']:%Y-%m-%d %H:%M} UTC the groups answered at different rates, "
                "so their complaint rates cannot be compared."
            )
        agent, holdout = (_parsed(row[f"{group}_spend"]) for group in (AGENT, HOLDOUT))
        if (np.abs(agent - holdout) > _NOTABLE * np.maximum(agent, holdout)).any():
            lines.append(
                f"From {row['start']:%Y-%m-%d %H:%M} UTC the agent spent "
                f"{amounts(row['agent_spend'])} a user and the holdout "
                f"{amounts(row['holdout_spend'])}, so the gain is not at equal cost."
            )
    pilot = table[table.group == PILOT].iloc[0]
    if pilot.cut > _NOTABLE * pilot.users:
        lines.append(
            f"{pilot.cut / pilot.users:.0%} of the pilot's amounts were cut by a limit, so its log "
            "has few large ones. Make the pilot smaller, or raise the budget or the overdraft."
        )
    shares = np.column_stack([records.columns["holdout"], records.columns["pilot"]])
    if np.diff(shares[records.columns["group"] != SHADOW], axis=0).any():
        lines.append(
            "The shares have changed, so the groups' overall rates are from different times. "
            "Compare them by the gains, which keep the periods apart."
        )
    if len(gains) and (repeated := _repeated_share(records)) > _OFTEN:
        lines.append(
            f"{repeated:.0%} of the users had the very features of an earlier one. If they are "
            "the same people, give `user_id`. Without it they pass from group to group, and a gain "
            "is wrong if one visit affects the next."
        )
    return lines


def _verdicts(records: Records, when: str, row: Row) -> list[str]:
    if np.isnan(row["gain"]):
        return [f"{when}: the agent's group or the holdout has no answer yet."]
    lines = [f"{when}: {_change(row, YES_NO)}"]
    for measure in records.setup.problem.outcome.measures[1:]:
        if not np.isnan(row[gain_name(measure)]):
            lines.append(f"By the {measure.name}s, {_change(row, measure)}")
    return lines


def _change(row: Row, measure: Outcome) -> str:
    name = gain_name(measure)
    value, low, high, worst, best = (
        row[name + end] for end in ("", "_low", "_high", "_worst", "_best")
    )
    subject = f"the agent's {MEASURES[measure.name].name} is"
    if missing := min(row["agent_answer_rate"], row["holdout_answer_rate"]) < 1:
        subject = f"among those who answered, {subject}"
    word = (("lower", "higher") if measure == YES_NO else ("better", "worse"))[int(value < 0)]
    if not measure.bounded:
        return f"{subject} {numbers([abs(value)])} {word} than an equal share's so far."
    d, ends = digits(low, high), (low, high) if value >= 0 else (-high, -low)
    text = f"{_verdict(row, name)}; {subject} {abs(value):.{d}f} {word} than an equal share's"
    text += "." if row["answer_rates_differ"] else f" ({ends[0]:.{d}f} to {ends[1]:.{d}f})."
    if missing:
        text += (
            f" Of the agent's users {row['agent_answer_rate']:.1%} answered, and of the holdout's "
            f"{row['holdout_answer_rate']:.1%}. Whatever the others would have said, the gain is "
            f"from {worst:.{d}f} to {best:.{d}f}."
        )
    return text


def _verdict(row: Row, name: str) -> str:
    """Only what no missing answers could undo is claimed without a condition."""
    if row[f"{name}_worst"] > 0:
        return "the agent helps"
    if row[f"{name}_best"] < 0:
        return "the agent does harm"
    if (group := row[f"{name}_favours"]) != "neither":
        return f"the answers favour the {group}{_UNLESS}"
    if row["answer_rates_differ"]:
        return "no difference is shown, since the groups answer at different rates"
    if row[f"{name}_low"] <= 0 <= row[f"{name}_high"]:
        return "no difference is shown yet"
    return "the missing answers leave it open"


def _repeated_share(records: Records) -> float:
    """Of the decisions, those with no user id and with the very features of another before them."""
    features = records.columns["features"][records.columns["user"] == b""]
    return float(pd.DataFrame(features).duplicated().sum() / max(len(records.users), 1))


def digits(low: float, high: float) -> int:
    return 3 if not high - low < 0.005 else 5


def _parsed(cell: float | str) -> Array:
    return np.array(str(cell).split(), float)


def amounts(cell: float | str) -> str:
    return numbers(_parsed(cell))


def numbers(values: Any) -> str:
    return " : ".join(map(number, values))
