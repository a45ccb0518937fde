"""The complaint rate against a resource's level, with the other features partialled out.

The model is partially linear (Robinson, 1988): a function of the level, plus any function of the
other features. The first is fitted as a trend, and as steps, since a trend finds no effect in a U.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from cora_gym.utils.checks import Array
from cora_train.evidence.regression import (
    Ranks,
    groups,
    knots_of,
    means,
    ramps,
    ridge,
    score_covariance,
    standardised,
)

_MOST_GROUPS = 50  # Between more options than this, no difference is ruled out.
_TURN = 3.3  # Standard errors; this many, since the lowest point is picked from the same rows.


class DoseResponse(NamedTuple):
    slope: float  # the change in the rate for one standard deviation of the level's rank
    error: float  # the slope's standard error
    freedom: int  # its degrees of freedom
    p_value: float  # of no effect, of any shape
    groups: int  # how many are compared: the options, or the quarters of the level
    largest: float  # the far end of the 95% intervals between any two, and of the whole trend
    largest_error: float  # the largest of their standard errors
    robustness: float  # the robustness value of Cinelli and Hazlett (2020)
    rise: tuple[float, float] | None  # the level past which the rate rises again, and how much


def dose_response(
    level: Array,
    complaints: Array,
    expected_rank: Array,
    chances: Array,
    users: Array,
    strata: Array | None = None,
    options: Array | None = None,
) -> DoseResponse:
    """All arguments are (n,). `expected_rank` and `chances` come from `CrossFit`.

    Rows are compared only within their `strata` (fixed effects). `options` numbers them from 0.
    """
    rank, count = Ranks(level)(level), int(users.max()) + 1
    strata = np.unique(0 * users if strata is None else strata, return_inverse=True)[1]

    def within(columns: Array) -> Array:
        return np.column_stack([each - means(strata, each)[strata] for each in columns.T])

    splines = [ramps(each, knots_of(each, 6)) for each in (expected_rank, chances)]
    controls = within(np.column_stack([expected_rank, chances, *splines]))
    free_rows = len(level) - strata.max() - 1 - controls.shape[1]
    # A yes or no that the features always predict may still be noisy: the rule of three.
    least_noise = 3 / len(level) if np.isin(complaints, (0, 1)).all() else 1e-12

    def regress(basis: Array) -> tuple[Array, Array, float]:
        """The weights, their covariance and Cohen's f, by the Frisch-Waugh-Lovell theorem."""
        both = within(np.column_stack([complaints, basis]))
        both -= controls @ ridge(controls, both)
        answers, basis = both[:, 0], both[:, 1:]
        # Groups that no stratum holds together get a vast variance, and not an infinite one.
        spreads, axes = np.linalg.eigh(basis.T @ basis)
        bread = axes / np.maximum(spreads, 1e-9 * max(spreads[-1], 1)) @ axes.T
        weights = bread @ basis.T @ answers
        residuals = answers - basis @ weights
        scores = basis * residuals[:, None]
        robust = bread @ score_covariance(scores, users) @ bread
        # Where hardly anyone complains, or users are few, the sandwich alone is too small.
        classical = bread * max(residuals.var(), least_noise)
        spare = len(level) / max(free_rows - basis.shape[1], 1)
        size = (basis @ weights).std() / max(residuals.std(), 1e-6)
        return weights, spare * _larger(robust, classical), float(size)

    def p_value(weights: Array, covariance: Array) -> float:
        """Wald's test, with Hotelling's allowance for few users."""
        size, spare = len(weights), max(count - len(weights), 1)
        statistic = weights @ np.linalg.solve(covariance, weights)
        return float(stats.f.sf(statistic * spare / (size * count), size, spare))

    slope, variance, _ = regress(standardised(rank[:, None]))
    bands = np.clip(count // 8, 2, np.clip(len(level) // 150, 4, 10))
    band = np.unique(np.floor(rank * bands), return_inverse=True)[1]
    steps, covariance, size = regress(1.0 * (band[:, None] > np.arange(band.max())))
    tops = np.array([level[band == each].max() for each in range(band.max() + 1)])
    group, freedom = groups(level, 4) if options is None else options, max(count - 1, 1)
    differences, errors = np.array([np.inf]), np.array([np.inf])
    if group.max() < _MOST_GROUPS:
        differences, errors = _pairs(*regress(1.0 * (group[:, None] > np.arange(group.max())))[:2])
    rise, error = None, float(np.sqrt(variance[0, 0]))
    if options is None:
        span = np.ptp(rank) / rank.std()
        differences, errors = np.append(differences, span * slope), np.append(errors, span * error)
        rise = _rise(tops, steps, covariance, min(0.03, complaints.mean() / 4))
    return DoseResponse(
        slope=float(slope[0]),
        error=error,
        freedom=freedom,
        # Weighted Bonferroni. The last quarter is left for `learnt_contrast`.
        p_value=min(2 * p_value(slope, variance), 4 * p_value(steps, covariance), 1.0),
        groups=int(group.max()) + 1,
        largest=float(np.max(abs(differences) + stats.t.ppf(0.975, freedom) * errors)),
        largest_error=float(errors.max()),
        robustness=float(np.sqrt(size**4 + 4 * size**2) - size**2) / 2,
        rise=rise,
    )


def _pairs(steps: Array, covariance: Array) -> tuple[Array, Array]:
    """The difference between each two groups, and its standard error."""
    first, second = np.triu_indices(len(steps) + 1, 1)
    places = np.arange(len(steps))
    between = 1.0 * ((first[:, None] <= places) & (places < second[:, None]))
    return between @ steps, np.sqrt(abs((between @ covariance * between).sum(axis=1)))


def _larger(first: Array, second: Array) -> Array:
    """A covariance that is in no direction under either; `second` is positive definite."""
    root = np.linalg.cholesky(second)
    ratios, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, first).T))
    return np.asarray((root @ axes * np.maximum(ratios, 1)) @ (root @ axes).T)


def _rise(tops: Array, steps: Array, covariance: Array, least: float) -> tuple[float, float] | None:
    """The last band that is about as good as the best, if the rate falls to it and then rises."""

    def z_score(start: int, end: int) -> float:
        return float(steps[start:end].sum() / np.sqrt(covariance[start:end, start:end].sum()))

    curve = np.append(0, np.cumsum(steps))
    low = int(curve.argmin())
    higher = [
        end
        for end in range(low + 1, len(curve))
        if z_score(low, end) > _TURN and curve[end] - curve[low] > least
    ]
    if higher and any(z_score(start, low) < -2 for start in range(low)):
        return float(tops[higher[0] - 1]), float(curve[higher].max() - curve[low])
    return None
