"""The experiments of the paper, and a verdict on each of its claims."""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from cora_train.compare.evaluate import trial_seeds
from cora_train.reports.console import encodable
from cora_train.reports.page import Section, write_report
from cora_train.reports.tables import write_csv
from cora_train.reproduction import jobs
from cora_train.reproduction.claims import (
    RULE,
    check_table,
    claim_table,
    count_verdicts,
    overview,
    readable,
)
from cora_train.reproduction.experiments import (
    boundary,
    budgets,
    convergence,
    learners,
    readings,
    solver,
    theta,
    unlike,
    youtube,
)
from cora_train.runner.folder import PathLike, claim, default_folder
from cora_train.runner.progress import WRITING, phase, reported
from cora_train.runner.runner import Runner

EXPERIMENTS = (boundary, convergence, theta, budgets, youtube, unlike, readings, solver, learners)


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction:
    """What `reproduce` returns. Printing it gives each claim's verdict.

    Attributes:
        claims: a row for each claim of the paper, as in `claims.csv`.
        checks: a row for each check behind the verdicts, as in `checks.csv`.
        folder: where the tables, the figures and the report are.

    Examples:
        >>> result = cora_train.reproduce(trials=8)  # doctest: +SKIP
        >>> result.claims["verdict"].value_counts()  # doctest: +SKIP
    """

    claims: pd.DataFrame
    checks: pd.DataFrame
    folder: Path

    def __repr__(self) -> str:
        return overview(self.claims).map(encodable).to_string(index=False)


@reported("Reproducing")
def reproduce(
    *,
    trials: int = 1000,
    seed: int = 0,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Reproduction:
    """Run the paper's experiments, and write their figures, the verdicts and a report.

    Args:
        trials: the episodes for each point.
        seed: trial i has the seed `seed + i`.
        out: the folder; one under `results/` by default. The same call again takes up the
            finished pieces there.
        workers: the local processes; all cores by default.
        scheduler: the address of a Dask scheduler to run on instead.

    Returns:
        A result to print, with the data frames `claims` and `checks`, and its `folder`.

    Examples:
        >>> result = cora_train.reproduce(trials=8, out="paper")  # doctest: +SKIP
        >>> result.claims[["id", "verdict"]]  # doctest: +SKIP
    """
    seeds, runner = trial_seeds(seed, trials), Runner(workers, scheduler)
    settings = {"trials": len(seeds), "seed": seeds.start, "worlds": jobs.describe_worlds()}
    folder = claim(out or default_folder("reproduce", settings), "reproduce", settings)
    wanted = [job for experiment in EXPERIMENTS for job in experiment.JOBS]
    data = jobs.collect(wanted, seeds, replace(runner, folder=folder))
    findings = []
    with phase("Drawing the figures", len(EXPERIMENTS), "experiments") as done:
        for experiment in EXPERIMENTS:
            findings.append(experiment.analyse(data, folder))
            done(len(findings))
    claims = [each for finding in findings for each in finding.claims]
    result = Reproduction(claim_table(claims), check_table(claims), folder)
    write_csv(folder / "claims.csv", result.claims)
    write_csv(folder / "checks.csv", result.checks)
    _write_report(result, [finding.section() for finding in findings], seeds)
    return result


@reported(WRITING)
def _write_report(result: Reproduction, experiments: list[Section], seeds: range) -> None:
    summary = (
        'Fu, Tong, Lin and Zhang, "Data-Driven Online Resource Allocation for User Experience '
        f'Improvement in Mobile Edge Clouds", remade from seed {seeds.start}. Trials for each '
        f"point: {len(seeds):,}. As in the paper, only the virtual queue holds an agent to its "
        "budget, so the real spend stands beside each rate. Margins and bands are 95% intervals."
    )
    claims = readable(result.claims)[["id", "verdict", "claim", "check", "needs", "ours"]]
    checks = readable(result.checks)[["id", "result", "reading", "check", "needs", "ours"]]
    unsettled = ", ".join(result.claims.loc[~result.claims["settled"], "id"])
    warnings = [f"More trials could change the verdict on: {unsettled}."] if unsettled else []
    sections = [
        Section("Claims", [count_verdicts(result.claims), RULE], table=claims, warnings=warnings),
        *experiments,
        Section("Every check", table=checks),
    ]
    write_report(result.folder, "The paper, reproduced", summary, sections)
