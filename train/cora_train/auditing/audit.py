"""What an allocator's journal shows: whether the agent helps, and a log to fit."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import tomli_w

from cora_agents.live.granting import PILOT
from cora_agents.live.journal.reading import Records, read
from cora_gym.utils.checks import whole
from cora_gym.utils.files import write_text
from cora_train.auditing import findings, groups, logs, report
from cora_train.auditing.gains import by_period
from cora_train.reports.tables import write_csv
from cora_train.runner.earlier import keep_earlier
from cora_train.runner.folder import RECORD, claim, default_folder, read_record, write_record
from cora_train.runner.progress import WRITING, phase, reported

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Audit:
    """What `audit` returns. The intervals are 95% confidence sequences.

    Attributes:
        table: `audit.csv`, with a row for each `group`. `users` counts visits, beside
            `distinct_users` and `answers`. `complaint_rate` has the interval `ci_low` to `ci_high`.
            `spend` is the mean amount, `cut` counts the amounts that a limit reduced, and `filled`
            the users who had an unknown value. It also has any `mean_rating` or `mean_outcome`.
        gains: `gain.csv`, with a row for each period with the same shares, since pooling periods
            would mistake a change in the traffic for a gain. `gain` is the holdout's complaint rate
            less the agent's, from `gain_low` to `gain_high`. `gain_worst` and `gain_best` count
            every missing answer against the agent, or in its favour (Manski's bounds); where
            `answer_rates_differ`, they are the interval too. `gain_favours` names the group that
            clearly has both fewer complaints and more content answers for each user served, or is
            `"neither"`. `rating_gain` and `outcome_gain` say how much better the agent's mean is.
            Columns that begin with `recent_` are for the latest decisions; their window moves, so
            their intervals hold for one look only.
        log: `log.csv`: the users who answered, with their features once they had their amounts.
            `fit` takes it.
        findings: what the journal shows, in words.
        warnings: reasons to doubt the findings.
        folder: where the files are, if any were written.

    Examples:
        >>> rates = np.linspace(0, 10, 200)[:, None]  # Mbps
        >>> site = {"coefficients": [1], "caps": 5, "budget": 1, "agent": "ooqra"}
        >>> with cora_agents.Allocator(rates, rates[:, 0] < 4, **site, journal="new.db") as live:
        ...     counted = live.feedback(live.allocate([3.0]).ticket, complained=False)
        >>> cora_train.audit("new.db").findings
        ['No holdout ran beside the agent, so its gain is not measured.']
    """

    table: pd.DataFrame
    gains: pd.DataFrame
    log: pd.DataFrame
    findings: list[str]
    warnings: list[str]
    folder: Path | None


@reported("Auditing")
def audit(
    journal: PathLike | Sequence[PathLike],
    *,
    out: PathLike | bool | None = None,
    recent: int | None = None,
) -> Audit:
    """Each group's complaint rate and spend, and the agent's gain over an equal share.

    The intervals are 95% confidence sequences: they stay valid however often you look, and
    whenever you stop. It says that the agent helps only if no missing answers could undo that. The
    mean of a real outcome has no interval, since nothing bounds an answer. The journal may be in
    use.

    Args:
        journal: an `Allocator`'s journal, or a list of it and its archives.
        out: the folder for the tables and the report. True picks one under `results/`. By default
            nothing is written.
        recent: how many of the latest decisions the recent gain is for. By default a tenth of
            those with the same shares, but from 2,000 to 20,000.

    Returns:
        Each group's figures, the agent's gain, a log to fit, and the findings in words.

    Examples:
        >>> rates = np.linspace(0, 10, 200)[:, None]  # Mbps
        >>> site = {"coefficients": [1], "caps": 5, "budget": 1, "agent": "ooqra"}
        >>> live = cora_agents.Allocator(
        ...     rates, rates[:, 0] < 4, **site, journal="live.db", holdout=0.2
        ... )
        >>> for rate in np.random.default_rng(0).uniform(0, 10, 3000):
        ...     amounts, ticket = live.allocate([rate])
        ...     counted = live.feedback(ticket, rate + amounts[0] < 4)
        >>> live.close()
        >>> bool(cora_train.audit("live.db").gains.gain_low[0] > 0)
        True
    """
    paths = [journal] if isinstance(journal, str | os.PathLike) else list(journal)
    if not paths:
        raise ValueError("name a journal to audit")
    recent = None if recent is None else whole("recent", recent, 1)
    with phase("Reading the journal"):
        records = read(paths)
    with phase("Comparing the groups"):
        gains = by_period(records, recent)
        table, log = groups.by_group(records, gains), logs.log_of(records)
        found = findings.findings(records, table, gains)
        warnings = findings.cautions(records, table, gains)
    folder = _claim(out, records, table, recent) if out else None
    if folder:
        with phase(WRITING):
            pilot = log[log[logs.own_name(records, "group")] == PILOT]
            tables = {
                "audit": table,
                "gain": gains,
                "decisions": logs.decisions_of(records),
                "log": log,
            }
            optional = {"pilot": pilot, "changes": logs.changes_of(records)}
            tables |= {name: each for name, each in optional.items() if len(each)}
            for name, each in tables.items():
                write_csv(folder / f"{name}.csv", each)
                if name in ("log", "pilot") and not (path := folder / f"{name}.toml").exists():
                    write_text(path, tomli_w.dumps(logs.scenario_of(records, f"{name}.csv")))
            report.write(folder, Path(paths[0]).name, records, table, gains)
    return Audit(table, gains, log, found, warnings, folder)


def _claim(out: PathLike | bool, records: Records, table: pd.DataFrame, recent: int | None) -> Path:
    """A later look at the same journal takes the same folder, and sets the earlier one aside."""
    settings = {"journal": records.identity}
    where = default_folder("audit", settings) if isinstance(out, bool) else out
    folder = claim(where, "audit", settings)
    seen = {"users": int(table.users.sum()), "answers": int(table.answers.sum())}
    seen |= {"recent": recent} if recent else {}
    if (record := read_record(folder)).get("seen", seen) != seen:
        scenarios = [folder / "log.toml", folder / "pilot.toml"]
        keep_earlier(folder / RECORD, "holds an earlier audit", also=scenarios)
    write_record(folder, record | {"seen": seen})
    return folder
