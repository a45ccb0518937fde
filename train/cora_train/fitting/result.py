"""What a fit found, in figures."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cora_gym import Scenario
from cora_gym.logs.log import Log
from cora_gym.logs.names import printable
from cora_gym.logs.truth.boosting import CrossValidation
from cora_gym.logs.truth.measured import Cells
from cora_train.evidence.evidence import Evidence
from cora_train.evidence.optimism import optimism
from cora_train.fitting.diagnostics import diagnose
from cora_train.fitting.response import response
from cora_train.fitting.scores import Scores, held_out_scores, value_errors
from cora_train.reports.console import encodable
from cora_train.reports.objective import Objective


@dataclass(frozen=True, eq=False)
class FitResult:
    """A fitted world, and how far to trust it. Printing it gives a summary.

    Attributes:
        scenario: the world, for `gym.make("CORA-v0", scenario=...)`, `evaluate` and `plan`.
        verdicts: for each resource, `"effect"`, `"no effect"` or `"cannot tell"`. The second
            rules out a change of a tenth of the rate. The last means that the other features all
            but fix its level, or that the rows are too few. With options, each resource has the
            verdict on whether the option matters.
        rows_read: the rows of the log, empty ones aside.
        rows_used: those that the model was fitted to.
        dropped: rows, by reason. A row with several faults counts under each.
        complaint_rate: among the rows used.
        log_loss: on held-out rows. Like the next three, NaN or empty with a measured truth.
        constant_log_loss: that of always predicting the complaint rate.
        auc: on held-out rows; NaN if all rows have the same answer.
        calibration: a table of `predicted, observed, ci_low, ci_high, rows`.
        response: a table of `resource, amount, complaint_rate`, if all users get that amount.
            It also has any `mean_rating` or `mean_outcome`. With options, `amount` is the price of
            the `option`, `available` the share of users who can get it, `no_overlap` the share for
            whom the log has no like rows with it, and `rows` its rows.
        mean_rating: among the rows used; NaN for a log with no ratings.
        rating_rmse: the root mean square error of the expected rating on held-out rows. Like the
            next, NaN with no ratings or with a measured truth.
        constant_rating_rmse: that of always predicting the mean rating.
        mean_outcome: like `mean_rating`, for a real outcome.
        outcome_rmse: like `rating_rmse`.
        constant_outcome_rmse: like `constant_rating_rmse`.
        warnings: reasons not to trust the fit.
        path: the scenario file, if `out` was given.
        folder: the report's folder, if `out` was given.

    Examples:
        >>> result = cora_train.fit("examples/scenario.toml")
        >>> result.log_loss < result.constant_log_loss
        True
    """

    scenario: Scenario = field(repr=False)
    rows_read: int
    rows_used: int
    dropped: dict[str, int]
    complaint_rate: float
    log_loss: float
    constant_log_loss: float
    auc: float
    calibration: pd.DataFrame = field(repr=False)
    response: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]
    _facts: dict[str, str] = field(repr=False)
    path: Path | None = None
    folder: Path | None = None
    verdicts: dict[str, str] = field(default_factory=dict)
    mean_rating: float = np.nan
    rating_rmse: float = np.nan
    constant_rating_rmse: float = np.nan
    mean_outcome: float = np.nan
    outcome_rmse: float = np.nan
    constant_outcome_rmse: float = np.nan
    _verdict_lines: tuple[str, ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        width = max(map(len, self._facts))
        lines = [*self._verdict_lines, ""]
        lines += [f"{label:{width}}  {text}" for label, text in self._facts.items()]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        return encodable("\n".join(printable(line, 2000) for line in lines))


def summarise(evidence: Evidence, judged: Evidence, scenario: Scenario) -> FitResult:
    """`evidence` is on the complaints, and `judged` on the objective."""
    log = evidence.log
    rate = float(log.complaints.mean())
    facts = {
        "Rows": log.account(),
        "Features": ", ".join(_describe(log, column) for column in log.columns) or "none",
    }
    if (options := log.options) is not None:
        facts["Options"] = f"{len(options.names):,}, by {'/'.join(options.columns)}"
    facts["Complaint rate"] = f"{rate:.3f}"
    fitted, figures = log.truth == "fitted", dict[str, Any]()
    scores = held_out_scores(evidence) if fitted else _cells(log, evidence.cells)
    if fitted:
        scores = scores._replace(facts={"Model": _size(evidence.setting)} | scores.facts)
    for objective in Objective().others(log.outcome):
        goal, text = objective.goal, objective.text
        figures[objective.measure.column] = mean = float(log.values(goal).mean())
        ends = f"from {goal.worst:.6g} (worst) to {goal.best:.6g} (best)"
        facts[objective.name.capitalize()] = f"{text(mean)}, {ends}"
        if fitted:
            size = _size(evidence.values.fit.setting)
            scores.facts["Model"] += f" for complaints; {size} for {objective.answers}"
            error, constant = value_errors(evidence.values)
            figures |= {f"{goal.name}_rmse": error, f"constant_{goal.name}_rmse": constant}
            by_row = "" if evidence.detected_users is None else ", with folds by row"
            against = f"{text(error)}, against {text(constant)} for a constant{by_row}"
            scores.facts[f"Held-out {goal.name} RMSE"] = against
    curves, said = response(judged, scenario)
    if luck := optimism(judged, log.budget):
        said["Hindsight"] = luck.text(judged.objective)
    return FitResult(
        scenario=scenario,
        rows_read=log.rows_read,
        rows_used=len(log.features),
        dropped={each.reason: each.rows for each in log.dropped},
        complaint_rate=rate,
        log_loss=scores.log_loss,
        constant_log_loss=scores.constant_log_loss,
        auc=scores.auc,
        calibration=scores.calibration,
        response=curves,
        warnings=(*diagnose(evidence, judged), *scores.warnings),
        _facts=facts | scores.facts | said,
        verdicts=judged.verdicts,
        _verdict_lines=tuple(judged.lines()),
        **figures,
    )


def _size(setting: CrossValidation) -> str:
    size = f"{setting.trees} trees of up to {setting.leaves} leaves"
    size += ", and an intercept for each option" * bool(setting.intercepts)
    return size if setting.trees else "a constant"


def _cells(log: Log, truth: Cells) -> Scores:
    """With a measured truth there is no model to score."""
    rows, (users, choices) = truth.rows[truth.rows > 0], truth.rows.shape
    spread = f" at the median, from {rows.min():,} to {rows.max():,}" if np.ptp(rows) else ""
    facts = {
        "Model": "none: answers are drawn from the table's own cells",
        "Cells": f"{len(rows):,}, for {users:,} users at {choices:,} {log.choice}s",
        "Rows a cell": f"{np.median(rows):,g}{spread}",
    }
    empty = pd.DataFrame(columns=["predicted", "observed", "ci_low", "ci_high", "rows"])
    return Scores(np.nan, np.nan, np.nan, empty, facts, [])


def _describe(log: Log, column: str) -> str:
    if column in log.categories:
        return f"{column} (text, {len(log.categories[column])} levels)"
    return f"{column} ({log.units[column]})" if column in log.units else column
