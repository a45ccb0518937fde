"""The verdict on options: whether like users fare differently with different ones."""

import numpy as np
from scipy import stats

from cora_gym.logs.log import Log
from cora_gym.logs.truth.boosting import Folds
from cora_gym.utils.checks import Array
from cora_train.evidence.dose_response import dose_response
from cora_train.evidence.nuisance import CrossFit, boosted, predict
from cora_train.evidence.verdict import (
    CANNOT_TELL,
    EFFECT,
    NO_EFFECT,
    SIGNIFICANCE,
    Finding,
    small_effect,
    split,
    too_few,
)
from cora_train.reports.objective import Objective

_PILOT = "Run a randomised pilot, in which some users get a random option."
_PRIOR_ROWS = 5  # with no residual, towards which an option's mean is shrunk
_NEIGHBOURS = (-2, -1, 1, 2)


def examine_options(log: Log, folds: Folds, users: Array, objective: Objective) -> Finding:
    """`users`, (n,), numbers the independent groups among the rows of `folds`."""
    number, others = split(log, 0, folds.features)
    if too_few(folds, number):
        return Finding(CANNOT_TELL, f"The rows are too few. Log more. {_PILOT}")
    fit = CrossFit(others, number, folds.complaints, folds.fold)
    if fit.fixed:
        reason = "The features all but fix the option, so the log has no like users with others."
        return Finding(CANNOT_TELL, f"{reason} {_PILOT}", fit)
    # The numbers follow the price, so this finds most effects; the second test needs no order.
    by_price = dose_response(number, folds.complaints, fit.expected_rank, fit.chances, users)
    p_value = min(2 * by_price.p_value, 2 * _learnt_contrast(log, folds, fit, users), 1.0)
    found = by_price._replace(p_value=p_value, rise=None)
    subject = f"Like users' {objective.name}"
    if p_value < SIGNIFICANCE:
        reason = (
            f"{subject} differs between options (p {_shown(p_value)}), unless a cause that is not "
            "among the features drove both."
        )
        return Finding(EFFECT, reason, fit, found)
    if (most := _largest_difference(number.astype(int), folds, fit, users)) < small_effect(folds):
        size = objective.text(most * abs(objective.unit))
        reason = f"{subject} is within {size} of their mean under every option."
        return Finding(NO_EFFECT, reason, fit, found)
    reason = f"The rows are too few to show or rule out a difference (p {_shown(p_value)})."
    return Finding(CANNOT_TELL, f"{reason} Log more. {_PILOT}", fit, found)


def _learnt_contrast(log: Log, folds: Folds, fit: CrossFit, users: Array) -> float:
    """The p-value of a test by sample splitting.

    Three folds learn which options suit which users. In the other two, the residual should then go
    with how much better a row's option is than those that like users got.
    """
    features, residuals = folds.features, folds.complaints - fit.chances
    option, seen = features[:, -1].astype(int), folds.fold < 3
    trees = boosted(features[seen], residuals[seen], folds.fold[seen] == 2)
    left, count = residuals[seen] - predict(trees, features[seen]), option.max() + 1
    sizes = np.bincount(option[seen], minlength=count) + _PRIOR_ROWS
    means = np.bincount(option[seen], left, count) / sizes
    rows = np.random.default_rng(0).permutation(np.flatnonzero(~seen))
    rows = rows[np.lexsort((fit.expected_rank[rows], folds.fold[rows]))]

    def with_options_of(others: Array) -> Array:
        points = np.where(log.unset, features[rows], features[others])
        return np.asarray(predict(trees, points) + means[option[others]])

    usual = np.mean([with_options_of(np.roll(rows, step)) for step in _NEIGHBOURS], axis=0)
    contrast = with_options_of(rows) - usual
    user = np.unique(users[rows], return_inverse=True)[1]
    scores = np.bincount(user, (residuals[rows] - residuals[rows].mean()) * contrast)
    if not np.ptp(scores):
        return 1.0
    return float(stats.ttest_1samp(scores, 0, alternative="greater").pvalue)


def _largest_difference(option: Array, folds: Folds, fit: CrossFit, users: Array) -> float:
    """How far any option's mean loss may be from the mean, at 95% for each."""
    residuals = folds.complaints - fit.chances
    option = np.unique(option, return_inverse=True)[1]
    means = np.bincount(option, residuals) / np.bincount(option)
    independent = np.bincount(np.unique(np.column_stack([option, users]), axis=0)[:, 0])
    margins = 1.645 * residuals.std() / np.sqrt(independent)
    # As far as the features predict the option, its effect is partialled out with them.
    return float((abs(means) + margins).max() / min(fit.free_share, 1))


def _shown(p_value: float) -> str:
    return "< 0.001" if p_value < 0.001 else f"= {p_value:.3f}"
