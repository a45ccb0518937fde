"""What a fit found, in figures."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from cora_gym import Scenario
from cora_gym.logs.log import Log
from cora_gym.logs.names import printable
from cora_gym.logs.truth.boosting import CrossValidation
from cora_gym.logs.truth.measured import Cells
from cora_train.evidence.evidence import Evidence
from cora_train.fitting.diagnostics import diagnose
from cora_train.fitting.response import response
from cora_train.fitting.scores import Scores, held_out_scores, rating_errors
from cora_train.reports.console import encodable


@dataclass(frozen=True, eq=False)
class FitResult:
    """A fitted world, and how far to trust it. Printing it gives a summary.

    Attributes:
        scenario: the world, for `gym.make("CORA-v0", scenario=...)`, `evaluate` and `plan`.
        verdicts: for each resource, `"effect"`, `"no effect"` or `"cannot tell"`. The last means
            that the other features all but fix its level, or that the rows are too few.
        rows_read: the rows of the log, empty ones aside.
        rows_used: those that the model was fitted to.
        dropped: rows, by reason. A row with several faults counts under each.
        complaint_rate: among the rows used.
        log_loss: on held-out rows. Like the next three, NaN or empty with a measured truth.
        constant_log_loss: that of always predicting the complaint rate.
        auc: on held-out rows; NaN if all rows have the same answer.
        calibration: a table of `predicted, observed, ci_low, ci_high, rows`.
        response: a table of `resource, amount, complaint_rate`, if all users get that amount.
            With ratings it also has `mean_rating`.
        mean_rating: among the rows used; NaN for a log with no ratings.
        rating_rmse: the root mean square error of the expected rating on held-out rows. Like the
            next, NaN with no ratings or with a measured truth.
        constant_rating_rmse: that of always predicting the mean rating.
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
        "Features": ", ".join(_describe(log, column) for column in log.columns),
        "Complaint rate": f"{rate:.3f}",
    }
    mean = error = constant = np.nan
    if log.ratings is not None and (scale := log.outcome):
        mean = float(log.ratings.mean())
        facts["Mean rating"] = f"{mean:.3f}, from {scale.worst} (worst) to {scale.best} (best)"
    if log.truth == "measured":
        scores = _cells(evidence.cells)
    else:
        scores, facts["Model"] = held_out_scores(evidence), _size(evidence.setting)
        if log.ratings is not None:
            facts["Model"] += f" for complaints; {_size(evidence.values.fit.setting)} for ratings"
            error, constant = rating_errors(evidence)
            by_row = "" if evidence.detected_users is None else ", with folds by row"
            text = f"{error:.3f}, against {constant:.3f} for a constant{by_row}"
            scores.facts["Held-out rating RMSE"] = text
    curves, said = response(judged, scenario)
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
        mean_rating=mean,
        rating_rmse=error,
        constant_rating_rmse=constant,
        _verdict_lines=tuple(judged.lines()),
    )


def _size(setting: CrossValidation) -> str:
    size = f"{setting.trees} trees of up to {setting.leaves} leaves"
    return size if setting.trees else "a constant"


def _cells(truth: Cells) -> Scores:
    """With a measured truth there is no model to score."""
    rows = truth.rows[truth.rows > 0]
    spread = f" at the median, from {rows.min():,} to {rows.max():,}" if np.ptp(rows) else ""
    facts = {
        "Model": "none: answers are drawn from the table's own cells",
        "Cells": f"{len(rows):,}, for {len(truth.rows):,} users at {truth.rows.shape[1]:,} levels",
        "Rows a cell": f"{np.median(rows):,g}{spread}",
        "Noise": "a small cell may be lucky, and the bound and the agents profit from that noise",
    }
    empty = pd.DataFrame(columns=["predicted", "observed", "ci_low", "ci_high", "rows"])
    return Scores(np.nan, np.nan, np.nan, empty, facts, [])


def _describe(log: Log, column: str) -> str:
    if column in log.categories:
        return f"{column} (text, {len(log.categories[column])} levels)"
    return f"{column} ({log.units[column]})" if column in log.units else column
