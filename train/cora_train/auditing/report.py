"""An audit in words, a table and a plot."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cora_agents.live.granting import AGENT, HOLDOUT, PILOT, SHADOW
from cora_agents.live.journal.reading import Records
from cora_gym.core.outcome import YES_NO, Outcome
from cora_gym.utils.checks import Array
from cora_train.auditing.groups import gain, gain_name, periods
from cora_train.auditing.logs import lacking_values
from cora_train.reports.figures import COLORS, figure
from cora_train.reports.objective import MEASURES
from cora_train.reports.page import Section, write_report

_METHOD = (
    "The intervals are 95% confidence sequences, from a mixture of sub-Bernoulli supermartingales. "
    "Each holds at all times at once, so you may look as often as you like and stop when you like. "
    "They are for the mean over the users so far, the agent's early mistakes included."
)
_GROUPS = (
    "Users are put in groups at random. The holdout gets an equal share, and the pilot a random "
    "amount or option. Spend is the mean for a user. Cut counts those who got less than their "
    "group's rule gave, because the budget or a shared cap had run out."
)
_FILES = (
    "decisions.csv says how each amount was chosen. log.csv has each answered user's features once "
    "they had their amount, and pilot.csv has the pilot's rows of it, whose amounts were random. "
    "Each log has a scenario file beside it, as in: cora fit pilot.toml"
)
_UNBOUNDED = (
    "A mean outcome has no interval here: nothing bounds an answer, so one rare answer could "
    "outweigh all that were seen. A difference between two such means may be chance."
)
_UNORDERED = (
    "With options, an equal share is the dearest option that the budget pays for. That need not be "
    "the best one for all, so the gain is not that over the best fixed mix of options."
)
_NOTABLE, _MOSTLY, _LOOKS = 0.05, 0.9, 25


def findings(records: Records, table: pd.DataFrame, gains: pd.DataFrame) -> list[str]:
    outcome, lines = records.setup.problem.outcome, []
    for row in gains.to_dict("records"):
        when = f"From {row['start']:%Y-%m-%d %H:%M} UTC, over {row['users']:,} users: "
        if np.isnan(row["gain"]):
            lines.append(f"{when}the agent's group or the holdout has no answer yet.")
            continue
        lines.append(when + _change(row, YES_NO))
        for measure in outcome.measures[1:]:
            if not np.isnan(row[gain_name(measure)]):
                lines.append(f"By the {measure.name}s, {_change(row, measure)}")
    if not lines:
        lines.append("No holdout ran beside the agent, so its gain is not measured.")
    elif not records.setup.problem.menu.ordered:
        lines.append(_UNORDERED)
    for row in table[table.group == SHADOW].to_dict("records"):
        lines.append(
            f"In the shadow, the agent would have given a mean of {_amounts(row['proposed'])}"
            f" where the present system gave {_amounts(row['spend'])}. The answers there "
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
    if records.setup.silence is None and table.answers.sum() < _MOSTLY * table.users.sum():
        lines.append(
            f"Only {table.answers.sum() / table.users.sum():.0%} of the users have answered. The "
            "figures are for those, and mislead if complaints come sooner or more often than other "
            "answers. If content users say nothing, use `silence`."
        )
    if lacking := lacking_values(records):
        lines.append(
            f"{lacking:,} answers said only yes or no. The mean outcomes are those of the others, "
            "and the scenario files leave the outcome out, so that every answer is fitted."
        )
    for row in gains.to_dict("records"):
        agent, holdout = (_parsed(row[f"{group}_spend"]) for group in (AGENT, HOLDOUT))
        if (np.abs(agent - holdout) > _NOTABLE * np.maximum(agent, holdout)).any():
            lines.append(
                f"From {row['start']:%Y-%m-%d %H:%M} UTC the agent spent "
                f"{_amounts(row['agent_spend'])} a user and the holdout "
                f"{_amounts(row['holdout_spend'])}, so the gain is not at equal cost."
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
    return lines


def readable(table: pd.DataFrame) -> pd.DataFrame:
    def shown(row: dict[Any, Any]) -> dict[str, str]:
        cells = {name: f"{row[name]:,}" for name in ("users", "answers")}
        for each in (each for each in MEASURES.values() if each.column in row):
            cells[each.name] = _interval(row[each.column], row[each.low], row[each.high])
        cells["spend"] = _amounts(row["spend"]) if row["users"] else ""
        return {"group": row["group"]} | cells | {n: f"{row[n]:,}" for n in ("cut", "filled")}

    cells = pd.DataFrame(map(shown, table.to_dict("records")))
    return cells if table.filled.any() else cells.drop(columns="filled")


def write(
    folder: Path, name: str, records: Records, table: pd.DataFrame, gains: pd.DataFrame
) -> None:
    measured = bool(len(gains) and np.isfinite(gains.gain.iloc[-1]))
    size = (4.4 + 3.6 * measured, 3.2)
    with figure(folder / "audit.png", size, ncols=1 + measured, squeeze=False) as axes:
        _draw_rates(axes[0, 0], table[table.answers > 0])
        if measured:
            _draw_gain(axes[0, 1], records)
    setup, account = records.setup, records.account
    rules = [_GROUPS]
    if table.filled.any():
        rules.append("Filled counts those with a missing value or an unknown level.")
    if setup.silence is not None:
        rules.append(
            f"A user with no complaint after {setup.silence:g} s counts as content. No ticket "
            "counts before that time is up."
        )
    sections = [
        Section(
            "Does the agent help?",
            [*findings(records, table, gains), _METHOD],
            [folder / "audit.png"],
            warnings=cautions(records, table, gains),
        ),
        Section("The groups", rules, table=readable(table)),
        Section("The files", [_FILES]),
    ]
    allowed = account.credit() + account.spent
    summary = (
        f"{setup.agent} has served {account.users:,} users. They got {_numbers(account.spent)} of "
        f"{', '.join(setup.site.resource_names)} in all, where the budget allowed "
        f"{_numbers(allowed)} and an overdraft of {_numbers(setup.overdraft)}."
    )
    write_report(folder, f"Audit of {name}", summary, sections)


def _change(row: dict[Any, Any], measure: Outcome) -> str:
    name, subject = gain_name(measure), f"its {MEASURES[measure.name].name} is"
    value, low, high = row[name], row[f"{name}_low"], row[f"{name}_high"]
    word = (("lower", "higher") if measure == YES_NO else ("better", "worse"))[int(value < 0)]
    if not measure.bounded:
        return f"{subject} {_numbers([abs(value)])} {word} than an equal share's so far."
    verdict = "the agent helps" if low > 0 else "the agent does harm" if high < 0 else None
    digits = _digits(low, high)
    if value < 0:
        low, high = -high, -low
    return (
        f"{verdict or 'no difference is shown yet'}; {subject} {abs(value):.{digits}f} "
        f"{word} than an equal share's ({low:.{digits}f} to {high:.{digits}f})."
    )


def _interval(value: float, low: float, high: float) -> str:
    if np.isnan(value):
        return ""
    d = _digits(low, high)
    return _numbers([value]) if np.isnan(low) else f"{value:.{d}f} ({low:.{d}f} to {high:.{d}f})"


def _digits(low: float, high: float) -> int:
    return 3 if not high - low < 0.005 else 5


def _parsed(cell: float | str) -> Array:
    return np.array(str(cell).split(), float)


def _amounts(cell: float | str) -> str:
    return _numbers(_parsed(cell))


def _numbers(values: Any) -> str:
    return " : ".join(f"{v:,.0f}" if abs(v) >= 1000 else f"{v:.4g}" for v in values)


def _draw_rates(axes: Any, rows: pd.DataFrame) -> None:
    for place, (index, row) in enumerate(rows.iterrows()):
        color = COLORS[int(str(index))]
        axes.plot([place, place], [row.ci_low, row.ci_high], color=color, linewidth=2)
        axes.plot(place, row.complaint_rate, "o", color=color, markersize=6, clip_on=False)
    axes.set_xticks(range(len(rows)), [f"{r.group}\n{r.answers:,}" for r in rows.itertuples()])
    axes.set(xlim=(-0.5, max(len(rows), 1) - 0.5), ylim=(0, None), ylabel="complaint rate")
    axes.set(xlabel="group, and its answers", title="Each group, with its 95% interval")


def _draw_gain(axes: Any, records: Records) -> None:
    *_, period = periods(records)
    counts = np.unique(np.ceil(len(period.rows) * np.linspace(0.2, 1, _LOOKS) ** 2).astype(int))
    looks = (period._replace(rows=period.rows[:count]) for count in counts)
    value, low, high = np.transpose([gain(records, look, YES_NO) for look in looks])
    axes.fill_between(counts, low, high, color=COLORS[0], alpha=0.2, linewidth=0)
    axes.plot(counts, value, color=COLORS[0])
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.locator_params("x", nbins=4, integer=True)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set(xlim=(0, counts[-1]), xlabel="users since the shares were set")
    axes.set(
        ylabel="holdout's rate less the agent's", title="The gain so far, with its 95% interval"
    )
