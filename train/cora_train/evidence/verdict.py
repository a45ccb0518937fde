"""One resource's verdict, with its reason in words.

The estimates are double machine learning: `CrossFit` predicts the level and the answer from the
other features, and `dose_response` regresses what is left of the one on what is left of the other.

"effect" takes one of three tests, which share a level of 2%: half for the trend, and a quarter each
for the steps and for `learnt_contrast`. "no effect" takes an equivalence test: every 95% interval
of a difference between levels lies within the margin of `smallest_effect`. Before it is given, a
fourth test, at a nominal 0.2%, looks for an `interaction` that the average hides.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from cora_gym.logs.log import Log
from cora_gym.logs.truth.boosting import FEWEST_OF_A_KIND, Folds
from cora_gym.utils.checks import Array
from cora_train.evidence.dose_response import DoseResponse, dose_response
from cora_train.evidence.interaction import interaction
from cora_train.evidence.learnt_contrast import learnt_contrast
from cora_train.evidence.nuisance import CrossFit
from cora_train.evidence.overlap import OptionOverlap
from cora_train.evidence.regression import groups
from cora_train.evidence.users import Rows, all_rows
from cora_train.reports.objective import Objective

EFFECT, NO_EFFECT, CANNOT_TELL = "effect", "no effect", "cannot tell"
_SIGNIFICANCE, _FEWEST_ROWS, _BANDS = 0.02, 50, 4
_MOST_CELLS = 20_000_000  # Rows times groups in a regression, which bounds its memory.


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
    # The rest imply it; its rounding would tell the level.
    others[:, np.flatnonzero(effect)[0]] = 0
    return level, others


def smallest_effect(losses: Array) -> float:
    """The least change in the mean loss that counts as worth paying for.

    For complaints it is a tenth of the rarer answer's rate. A value may have any origin, so it is
    a tenth of the mean's distance from the nearer end, and at most of the standard deviation.
    """
    return float(min(losses.mean(), 1 - losses.mean(), losses.std()) / 10)


class Examination:
    """Resource k, or the options. `users`, (n,), numbers the independent rows of `folds`."""

    def __init__(self, log: Log, k: int, folds: Folds, users: Array, objective: Objective) -> None:
        self._log, self._k, self._folds, self._objective = log, k, folds, objective
        self._sample = Rows(folds.features, folds.complaints, users, folds.fold)
        self._margin = smallest_effect(objective.loss(log.values(objective.goal)))
        self._moved = moved = np.flatnonzero(log.coefficients[:, k])
        self._name, self._scale = f"the {log.choice}", 1.0
        if len(moved) == 1:
            self._name = repr(log.feature_names[moved[0]])
            self._scale = log.coefficients[moved[0], k]
        self._groups = _BANDS if log.options is None else len(log.options.names)
        self._most_rows = _MOST_CELLS // max(self._groups, 10)

    def finding(self) -> Finding:
        log, folds = self._log, self._folds
        if log.options is None and not len(self._moved):
            return Finding(NO_EFFECT, "It moves no feature: its effect is 0.")
        level, others = split(log, self._k, folds.features)
        if not np.ptp(level):
            return self._unknown(f"The log has one value only of {self._name}.")
        unusual = len(level) - np.unique(level, return_counts=True)[1].max()
        if not folds.enough or len(level) < _FEWEST_ROWS or unusual < FEWEST_OF_A_KIND:
            return self._unknown("The rows are too few.")
        fit = CrossFit(others, level, folds.complaints, folds.fold)
        if fit.fixed:
            reason = (
                f"The other features all but fix {self._name} (they explain "
                f"{1 - fit.free_share:.1%} of its variance), so the log has no like users with "
                f"other {log.choice}s."
            )
            return self._unknown(reason, fit)
        rows, own = self._sample, np.column_stack([folds.features[:, log.of_option], level])
        bands = groups(level, self._groups)
        learnt = 4 * learnt_contrast(others, own, bands, folds, fit, rows.users)
        found = self._respond(rows, fit, fit.expected_rank, fit.chances)
        undecided = min(found.p_value, learnt) >= _SIGNIFICANCE and found.largest >= self._margin
        if undecided and min(len(log.features), self._most_rows) > len(level):
            rows = all_rows(log, folds, self._objective.goal, self._most_rows)
            predicted = fit.predict(split(log, self._k, rows.features)[1], rows.fold)
            found = self._respond(rows, fit, *predicted)
        if min(found.p_value, learnt) >= _SIGNIFICANCE and found.largest < self._margin:
            learnt = 10 * interaction(others, folds.complaints, fit, self._sample.users)
        if min(found.p_value, learnt) < _SIGNIFICANCE:
            return Finding(EFFECT, self._effect(found, learnt, level, fit), fit, found)
        if found.largest < self._margin:
            return Finding(NO_EFFECT, self._ruled_out(found, level), fit, found)
        return Finding(CANNOT_TELL, self._undecided(found, rows, level, fit), fit, found)

    def _unknown(self, reason: str, fit: CrossFit | None = None) -> Finding:
        return Finding(CANNOT_TELL, f"{reason} {self._pilot()}", fit)

    def _respond(self, rows: Rows, fit: CrossFit, expected: Array, chances: Array) -> DoseResponse:
        log, users, strata = self._log, rows.users, None
        level, others = split(log, self._k, rows.features)
        if log.truth == "measured":
            # A testbed chose its users and tried each, so each is compared with itself.
            strata = np.unique(others, axis=0, return_inverse=True)[1].ravel()
            users = np.arange(len(level)) if log.users is None else users
            expected = chances = np.zeros(len(level))
        elif log.options is not None:  # One expected rank does not say who gets which option.
            strata = OptionOverlap(log, self._folds.features).strata(rows.features)
        options = None if log.options is None else groups(level, self._groups)
        return dose_response(level, rows.answers, expected, chances, users, strata, options)

    def _effect(self, found: DoseResponse, learnt: float, level: Array, fit: CrossFit) -> str:
        objective, p_value = self._objective, min(found.p_value, learnt)
        shown = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
        if self._log.options is not None:
            reason = (
                f"Like users' {objective.name} differs between options ({shown}), unless a cause "
                "that is not among the features drove both."
            )
        elif found.p_value >= _SIGNIFICANCE:
            trend = self._trend(found, level, fit)
            return f"It shows for some kinds of users ({shown}). Over all users, {trend}."
        else:
            steady = abs(found.slope) > 2 * found.error
            shape = "As a trend," if steady else "It is no steady trend:"
            reason = (
                f"{shape} {self._trend(found, level, fit)}. To undo this, a hidden cause would "
                f"have to explain {found.robustness:.0%} of the remaining variance of both level "
                f"and {objective.answers}."
            )
        small = f" Over all users it is small: at most {self._size(found.largest)}."
        return reason + small * (found.largest < self._margin)

    def _ruled_out(self, found: DoseResponse, level: Array) -> str:
        where = "between any two options"
        if self._log.options is None:
            where = self._between(level.min(), level.max())
            where += ", as a trend or between its quarters" * (len(np.unique(level)) > _BANDS)
        return (
            f"Like users' {self._objective.name} changes by at most {self._size(found.largest)} "
            f"{where}, with 95% confidence. A change under {self._size(self._margin)} counts as "
            "not worth paying for."
        )

    def _undecided(self, found: DoseResponse, rows: Rows, level: Array, fit: CrossFit) -> str:
        log, trend = self._log, ""
        change = f"a change of {self._size(self._margin)} in the {self._objective.name}"
        if found.largest_error > 1:
            return (
                f"The log shows no difference, but cannot compare every two {log.choice}s to rule "
                f"out {change}. {self._pilot()}"
            )
        if log.options is None:
            hints = abs(found.slope) > stdtrit(found.freedom, 0.975) * found.error
            start = "There is a hint of one:" if hints else "As a trend,"
            trend = f" {start} {self._trend(found, level, fit)}."
        now = len(rows.answers) if log.users is None else rows.users.max() + 1
        factor = max(self._users_needed(found.largest_error, found.groups), 2)
        unit = "rows" if log.truth == "measured" and log.users is None else "users"
        limit = f", but a verdict reads at most {self._most_rows:,} rows"
        return (
            f"The rows are too few to be sure of an effect, or to rule out {change}.{trend} A log "
            f"like this with about {_rounded(factor * now)} {unit} would be enough to tell"
            f"{limit * bool(factor * len(rows.answers) > self._most_rows)}."
        )

    def _pilot(self) -> str:
        choice, count = "a random option", self._groups
        if self._log.options is None:
            choice, count = "one of two amounts at random", 2
        advice = f"Run a randomised pilot, in which users get {choice}"
        if not self._margin:
            return f"{advice}."
        needed = self._users_needed(self._sample.answers.std() * np.sqrt(2 * count), count)
        return f"{advice}: about {_rounded(needed)} users would be enough to tell."

    def _users_needed(self, error: float, count: int) -> float:
        """How many times the users that give this standard error it takes to tell.

        With so many, `count` groups that do not differ get "no effect" 9 times in 10 (Bonferroni).
        """
        errors = ndtri(0.975) - ndtri(0.1 / (count * (count - 1)))
        return float((errors * error / self._margin) ** 2)

    def _trend(self, found: DoseResponse, level: Array, fit: CrossFit) -> str:
        """Between the quartiles, or between the ends where these are the same."""
        objective, ends = self._objective, np.quantile(level, [0.25, 0.75], method="nearest")
        ends = ends if np.ptp(ends) else np.array([level.min(), level.max()])
        span = objective.unit * np.ptp(fit.ranks(ends)) / fit.rank.std()
        value, half = span * found.slope, abs(span) * found.error * stdtrit(found.freedom, 0.975)
        digits = 5 if half <= 0.002 and objective.goal.bounded else 3
        signed = objective.style(abs(value) + half, digits).replace(":", ":+").format
        return (
            f"{self._between(*ends)}, like users' {objective.name} changes by {signed(value)} "
            f"(95% interval {signed(value - half)} to {signed(value + half)})"
        )

    def _between(self, start: float, end: float) -> str:
        return (
            f"from {self._scale * start + 0:,.6g} to {self._scale * end + 0:,.6g} of {self._name}"
        )

    def _size(self, loss: float) -> str:
        return _rounded(loss * abs(self._objective.unit))


def _rounded(value: float) -> str:
    """To two digits."""
    return f"{float(f'{value:.2g}'):,.12g}"
