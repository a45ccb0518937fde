"""How well a model predicts rows that it did not see."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import binomtest
from sklearn.metrics import roc_auc_score

from cora_gym.logs.truth.boosting import CrossValidation, Folds
from cora_gym.utils.checks import Array
from cora_train.evidence.evidence import Evidence
from cora_train.evidence.regression import groups, means


class Scores(NamedTuple):
    log_loss: float
    constant_log_loss: float
    auc: float
    calibration: pd.DataFrame
    facts: dict[str, str]
    warnings: list[str]


def observed(group: Array, complaints: Array) -> pd.DataFrame:
    """Each group's complaint rate, with Wilson's 95% interval."""
    rate, n = means(group, complaints), np.bincount(group)
    counts = np.bincount(group, complaints).astype(int)
    tests = (binomtest(k, size) for k, size in zip(counts, n, strict=True))
    ends = np.array([test.proportion_ci(method="wilson") for test in tests])
    low, high = np.minimum(ends[:, 0], rate), np.maximum(ends[:, 1], rate)
    return pd.DataFrame({"observed": rate, "ci_low": low, "ci_high": high, "rows": n})


def auc(complaints: Array, scores: Array) -> float:
    return float(roc_auc_score(complaints, scores)) if np.ptp(complaints) else np.nan


def held_out_scores(evidence: Evidence) -> Scores:
    """By row; but by user where users are named, or where the model knows little else than them."""
    log, folds, setting = evidence.log, evidence.folds, evidence.setting
    by_row = _scores(folds, setting, log.directions)
    if log.users is not None:
        by_row.facts["Folds"] = f"by user; the log has {log.users.max() + 1:,}"
    if (users := evidence.detected_users) is None or not setting.trees:
        return by_row
    apart = Folds(folds.features, folds.complaints, users)
    tested = apart.test(log.directions, setting.used, setting.leaves, setting.intercepts)
    by_user = _scores(apart, tested, log.directions)
    gain = by_row.constant_log_loss - by_row.log_loss
    if not apart.enough or (lost := by_user.log_loss - by_row.log_loss) < max(gain / 10, 0.01):
        return by_row
    count = f"{users.max() + 1:,} groups of rows share their features"
    if lost < gain / 2:
        by_row.facts["For new users"] = (
            f"log loss {by_user.log_loss:.3f}, AUC {by_user.auc:.3f}, with folds by user ({count})"
        )
        return by_row
    by_user.warnings.append(
        f"users seem to recur: {count}. The held-out scores are from folds by user. The fitted "
        f"world has learnt these very users (AUC {by_row.auc:.3f} on their other rows), so its "
        "gains may not hold for new ones. Name the column of their ids with the key `user`."
    )
    return by_user


def value_errors(evidence: Evidence) -> tuple[float, float]:
    """The root mean square error of the expected value on held-out rows, and of a constant."""
    folds, setting = evidence.folds, evidence.setting
    constant = folds.test(evidence.log.directions, np.zeros_like(setting.used), setting.leaves)
    model, flat = (
        abs(evidence.objective.unit) * np.sqrt(np.mean((each.chances - folds.complaints) ** 2))
        for each in (setting, constant)
    )
    return float(model), float(flat)


def _scores(folds: Folds, setting: CrossValidation, directions: Array) -> Scores:
    group = groups(setting.chances, int(np.clip(len(folds.rows) // 20, 1, 20)))
    calibration = observed(group, folds.complaints)
    calibration.insert(0, "predicted", means(group, setting.chances))
    constant = folds.test(directions, np.zeros_like(setting.used), setting.leaves)
    loss, flat = float(setting.losses.mean()), float(constant.losses.mean())
    area = auc(folds.complaints, setting.chances if setting.trees else np.zeros(len(folds.rows)))
    error = np.average(abs(calibration.predicted - calibration.observed), weights=calibration.rows)
    facts = {
        "Held-out log loss": f"{loss:.3f}, against {flat:.3f} for a constant",
        "Held-out AUC": "undefined" if np.isnan(area) else f"{area:.3f}",
        "Calibration error": f"{error:.3f}",
    }
    return Scores(loss, flat, area, calibration, facts, [])
