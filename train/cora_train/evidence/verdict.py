"""One resource's verdict, with its reason in words."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from cora_gym.logs.log import Log
from cora_gym.logs.truth.boosting import FEWEST_OF_A_KIND, Folds
from cora_gym.utils.checks import Array
from cora_train.evidence.dose_response import DoseResponse, dose_response
from cora_train.evidence.nuisance import CrossFit
from cora_train.reports.objective import Objective

EFFECT, NO_EFFECT, CANNOT_TELL = "effect", "no effect", "cannot tell"
PILOT = "Run a randomised pilot, in which some users get a random amount."
SIGNIFICANCE = 0.01
_FEWEST_ROWS = 50


@dataclass(frozen=True, eq=False)
class Finding:
    """`response` is None where the log says nothing at all of the resource."""

    verdict: str
    reason: str
    fit: CrossFit | None = None
    response: DoseResponse | None = None


def split(log: Log, k: int, features: Array) -> tuple[Array, Array]:
    """Resource k's level, (n,), in its own unit, and all that it leaves alone, (n, D).

    An option's level is its number.
    """
    if log.options is not None:
        return features[:, -1], np.where(log.unset, features, 0.0)
    effect = log.coefficients[:, k]
    weights = effect / np.where(log.upper > log.lower, log.upper - log.lower, 1) ** 2
    level = features @ (weights / (weights @ effect))
    others = features - np.outer(level, effect)
    others[:, np.flatnonzero(effect)[0]] = (
        0  # The rest imply it; its rounding would tell the level.
    )
    return level, others


def examine(log: Log, k: int, folds: Folds, users: Array, objective: Objective) -> Finding:
    """`users`, (n,), numbers the independent groups among the rows of `folds`."""
    moved = np.flatnonzero(log.coefficients[:, k])
    if not len(moved):
        return Finding(NO_EFFECT, "It moves no feature: its effect is 0.")
    name = repr(log.feature_names[moved[0]]) if len(moved) == 1 else "its level"
    level, others = split(log, k, folds.features)
    if not np.ptp(level):
        return Finding(CANNOT_TELL, f"The log has one value only of {name}. {PILOT}")
    if too_few(folds, level):
        return Finding(CANNOT_TELL, f"The rows are too few. Log more. {PILOT}")
    fit = CrossFit(others, level, folds.complaints, folds.fold)
    if fit.fixed:
        reason = (
            f"The other features all but fix {name} (they explain {1 - fit.free_share:.1%} of its "
            f"variance), so the log has no like users at other levels. {PILOT}"
        )
        return Finding(CANNOT_TELL, reason, fit)
    found = dose_response(level, folds.complaints, fit.expected_rank, fit.chances, users)
    trend = _trend(found, level, fit, int(users.max()), objective)
    scale = log.coefficients[moved[0], k] if len(moved) == 1 else 1.0
    start, end = (f"{scale * each + 0:,.6g}" for each in _quartiles(level))
    change = f"from {start} to {end} of {name}, like users' {objective.name} changes by {trend}"
    if found.p_value < SIGNIFICANCE:
        shape = "As a trend," if abs(found.slope) > 2 * found.error else "It is no steady trend:"
        reason = (
            f"{shape} {change}. To undo this, a hidden cause would have to explain "
            f"{found.robustness:.0%} of the remaining variance of both level and "
            f"{objective.answers}."
        )
        return Finding(EFFECT, reason, fit, found)
    # An equivalence test: "no effect" needs rows enough to rule out all but a small one.
    if max(abs(found.slope) + 1.645 * found.error, 3 * found.error) < small_effect(folds):
        return Finding(NO_EFFECT, f"As a trend, {change}.", fit, found)
    reason = f"The rows are too few: {change}. Log more. {PILOT}"
    return Finding(CANNOT_TELL, reason, fit, found)


def too_few(folds: Folds, level: Array) -> bool:
    usual = np.bincount(np.unique(level, return_inverse=True)[1]).max()
    return not folds.enough or len(level) < _FEWEST_ROWS or len(level) - usual < FEWEST_OF_A_KIND


def small_effect(folds: Folds) -> float:
    """The change in the mean loss that an equivalence test must rule out."""
    rate = folds.complaints.mean()
    return float(min(0.2 * folds.complaints.std(), 0.5 * min(rate, 1 - rate)))


def _quartiles(level: Array) -> Array:
    """The lower and upper quartile, or the ends where these are the same."""
    middle = np.quantile(level, [0.25, 0.75], method="nearest")
    return middle if np.ptp(middle) else np.array([level.min(), level.max()])


def _trend(
    found: DoseResponse, level: Array, fit: CrossFit, freedom: int, objective: Objective
) -> str:
    span, unit = np.ptp(fit.ranks(_quartiles(level))) / fit.rank.std(), objective.unit
    value, half = (
        unit * span * found.slope,
        abs(unit) * span * found.error * stdtrit(freedom, 0.975),
    )
    digits = 5 if half <= 0.002 and objective.goal.bounded else 3
    signed = objective.style(abs(value) + half, digits).replace(":", ":+").format
    return f"{signed(value)} (95% interval {signed(value - half)} to {signed(value + half)})"
