"""An audit as a page: its findings, tables and a plot."""

from pathlib import Path
from textwrap import shorten
from typing import Any

import numpy as np
import pandas as pd

from cora_agents.live.journal.reading import Records
from cora_gym.core.outcome import YES_NO
from cora_train.auditing.findings import amounts, cautions, digits, findings, numbers
from cora_train.auditing.gains import gain, periods
from cora_train.auditing.logs import changes_of
from cora_train.reports.figures import COLORS, figure
from cora_train.reports.objective import MEASURES
from cora_train.reports.page import Section, write_report

_METHOD = (
    "The intervals are 95% confidence sequences, from a mixture of sub-Bernoulli supermartingales. "
    "Each holds at all times at once, so you may look as often as you like and stop when you like. "
    "They are for the mean over the users so far, the agent's early mistakes included. "
    "The recent gain's interval holds for one look, since its window moves."
)
_GROUPS = (
    "Users are put in groups at random. The holdout gets an equal share, and the pilot a random "
    "amount or option. Spend is the mean for a user. Cut counts those who got less than their "
    "group's rule gave, because the budget or a shared cap had run out."
)
_RECURRING = (
    "A user with an id stays in one group. The rates are over all their visits, and the intervals "
    "allow for one user's answers being all alike."
)
_FILES = (
    "decisions.csv says how each amount was chosen. log.csv has each answered user's features once "
    "they had their amount, and pilot.csv has the pilot's rows of it, whose amounts were random. "
    "Each log has a scenario file beside it, as in: cora fit pilot.toml"
)
_LOOKS, _LONGEST_VALUE = 25, 60


def readable(table: pd.DataFrame) -> pd.DataFrame:
    recurring = (table.distinct_users < table.users).any()
    counts = ["users", *["distinct_users"] * bool(recurring), "answers"]

    def shown(row: dict[Any, Any]) -> dict[str, str]:
        cells = {name.replace("_", " "): f"{row[name]:,}" for name in counts}
        for each in (each for each in MEASURES.values() if each.column in row):
            cells[each.name] = _interval(row[each.column], row[each.low], row[each.high])
        cells["spend"] = amounts(row["spend"]) if row["users"] else ""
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
            _draw_gain(axes[0, 1], records, gains.iloc[-1])
    setup, account = records.setup, records.account
    rules = [_GROUPS]
    if table.filled.any():
        rules.append("Filled counts those with a missing value or an unknown level.")
    if (table.distinct_users < table.users).any():
        rules.append(_RECURRING)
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
    if records.changes:
        changed = changes_of(records).astype(str).map(lambda text: shorten(text, _LONGEST_VALUE))
        sections.insert(2, Section("Settings that have changed", table=changed))
    allowed = account.credit() + account.spent
    summary = (
        f"{setup.agent} has served {account.users:,} users. They got {numbers(account.spent)} of "
        f"{', '.join(setup.site.resource_names)} in all, where the budget allowed "
        f"{numbers(allowed)} and an overdraft of {numbers(setup.overdraft)}."
    )
    if setup.max_credit is not None:
        summary += " Credit that has expired is not counted as allowed."
    write_report(folder, f"Audit of {name}", summary, sections)


def _interval(value: float, low: float, high: float) -> str:
    if np.isnan(value):
        return ""
    d = digits(low, high)
    return numbers([value]) if np.isnan(low) else f"{value:.{d}f} ({low:.{d}f} to {high:.{d}f})"


def _draw_rates(axes: Any, rows: pd.DataFrame) -> None:
    for place, (index, row) in enumerate(rows.iterrows()):
        color = COLORS[int(str(index))]
        axes.plot([place, place], [row.ci_low, row.ci_high], color=color, linewidth=2)
        axes.plot(place, row.complaint_rate, "o", color=color, markersize=6, clip_on=False)
    axes.set_xticks(range(len(rows)), [f"{r.group}\n{r.answers:,}" for r in rows.itertuples()])
    axes.set(xlim=(-0.5, max(len(rows), 1) - 0.5), ylim=(0, None), ylabel="complaint rate")
    axes.set(xlabel="group, and its answers", title="Each group, with its 95% interval")


def _draw_gain(axes: Any, records: Records, row: Any) -> None:
    *_, period = periods(records)
    counts = np.unique(np.ceil(len(period.rows) * np.linspace(0.2, 1, _LOOKS) ** 2).astype(int))
    looks = (period._replace(rows=period.rows[:count]) for count in counts)
    value, low, high = np.transpose([gain(records, look, YES_NO)[:3] for look in looks])
    axes.fill_between(counts, low, high, color=COLORS[0], alpha=0.2, linewidth=0)
    axes.plot(counts, value, color=COLORS[0], label="so far")
    if row.recent_users < row.users:
        window = row.users - row.recent_users, row.users
        ends = row.recent_gain_low, row.recent_gain_high
        axes.fill_between(window, *ends, color=COLORS[3], alpha=0.2, linewidth=0)
        axes.plot(window, [row.recent_gain] * 2, color=COLORS[3], label="recent")
        axes.legend()
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.locator_params("x", nbins=4, integer=True)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set(xlim=(0, counts[-1]), xlabel="users since the shares were set")
    axes.set(ylabel="holdout's rate less the agent's", title="The gain, with its 95% interval")
