"""Reasons not to trust a fit."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import binom

from cora_gym.logs.log import Log
from cora_gym.logs.truth.boosting import FEWEST_OF_A_KIND
from cora_gym.utils.checks import Array
from cora_train.evidence.evidence import Evidence
from cora_train.evidence.overlap import NOTABLE
from cora_train.evidence.verdict import EFFECT, NO_EFFECT, Finding
from cora_train.fitting.leaks import SIGNIFICANCE, leaks


def diagnose(evidence: Evidence, judged: Evidence) -> list[str]:
    """`evidence` is on the complaints, and `judged` on the objective."""
    log, folds = evidence.log, evidence.folds
    found = [*(f"{note}." for note in log.notes), *_missing(log), *_tail(log)]
    rows, complaints = len(log.complaints), int(log.complaints.sum())
    fewest = min(complaints, rows - complaints)
    count = f"{fewest:,} of {rows:,} rows are {'' if fewest == complaints else 'not '}complaints"
    if log.truth == "measured":
        return [
            *found,
            *_scales(log),
            *(leaks(log, folds) if folds.enough else ()),
            *judged.warnings(),
        ]
    if not folds.enough:
        kind = "each kind" if log.users is None else "each kind, from different users,"
        result = "anything, so the model is a constant and no resource does anything in its world"
        if log.outcomes is not None:
            result = "who complains, so no resource changes the complaint rate in the fitted world"
        found.append(
            f"{count}. It takes {FEWEST_OF_A_KIND} of {kind} to learn {result}. "
            "Check the complaint rule."
        )
        rated = judged is not evidence and judged.folds.enough
        return [*found, *_scales(log), *judged.warnings(), *_resources(judged)] if rated else found
    if fewest < 100:
        found.append(f"only {count}; with under 100 of a kind, the model is rough.")
    return [*found, *_scales(log), *leaks(log, folds), *judged.warnings(), *_resources(judged)]


def _missing(log: Log) -> Iterator[str]:
    rate = log.complaints.mean()
    for gap in log.dropped:
        if gap.column == log.outcome_column and gap.complaint_rate > rate:
            continue  # One of the log's notes says so.
        if not np.isnan(gap.complaint_rate) and abs(gap.complaint_rate - rate) > 0.1:
            count = round(gap.complaint_rate * gap.answered)
            tails = binom.cdf(count, gap.answered, rate), binom.sf(count - 1, gap.answered, rate)
            if min(tails) < SIGNIFICANCE:
                yield (
                    f"{gap.column!r} may leak the complaint by being empty: {gap.rows:,} rows lack "
                    f"it, and of the {gap.answered:,} with an answer {gap.complaint_rate:.0%} are "
                    f"complaints, against {rate:.0%} of the rows used. "
                    "Dropping them biases the world."
                )
    if (lost := 1 - len(log.features) / log.rows_read) > 0.1:
        yield f"{lost:.0%} of the rows were dropped, so the rest may not stand for your users."


def _tail(log: Log) -> Iterator[str]:
    values = log.values(log.outcome)
    distances = abs(values - np.median(values))
    if not log.outcome.bounded and len(values) >= 100 and distances.max() > distances.sum() / 5:
        yield (
            f"one row, where {log.outcome_column!r} is {values[distances.argmax()]:g}, makes "
            f"{distances.max() / distances.sum():.0%} of the mean distance from the median, so the "
            "mean is hardly known. Remove it if it is an error; else plan for complaints."
        )


def _scales(log: Log) -> Iterator[str]:
    for d in np.flatnonzero(log.directions):
        toward = log.directions[d] * log.features[:, d]
        low, high = np.quantile(toward, [0.005, 0.995], method="nearest")
        if toward.max() - high > 5 * (high - low) > 0:
            yield (
                f"{log.feature_names[d]!r} reaches {log.directions[d] * toward.max():g}, while "
                f"99.5% of the rows stop at {log.directions[d] * high:g}. The world lets "
                "resources go that far, so remove the row if it is an error, and set a cap."
            )
    for name, budget, cap in zip(log.resource_names, log.budget, log.cap, strict=True):
        if budget > 10 * cap > 0:
            yield f"the budget of {name!r}, {budget:g}, is for one user, but the cap is {cap:g}."


def _resources(evidence: Evidence) -> Iterator[str]:
    """Where the fitted world ignores a resource, or does not agree with its verdict."""
    log, setting = evidence.log, evidence.setting
    worse = f"a worse {evidence.objective.name}"
    on = "" if log.outcomes is None else f" for the {evidence.objective.name}"
    if log.options is not None:
        yield from _options(evidence, on)
        return
    for k, (name, finding) in enumerate(evidence.findings.items()):
        moved = log.coefficients[:, k] != 0
        helps = (moved & evidence.modelled).any()
        constant = (log.lower == log.upper)[moved]
        backwards = _backwards(evidence, finding, np.flatnonzero(moved))
        for d in backwards:
            verb = "raises" if log.directions[d] > 0 else "lowers"
            yield (
                f"{name!r} has the wrong sign: it {verb} {log.feature_names[d]!r}, which in the "
                f"log goes with {worse}. Change the sign of the effect; or the log gave "
                "more to users who were worse off in a way that the features do not show."
            )
        if helps:
            for d in np.setdiff1d(np.flatnonzero(moved & ~setting.used), backwards):
                feature = log.feature_names[d]
                yield f"the fitted world ignores what {name!r} does{on} through {feature!r}."
            if finding.verdict != EFFECT:
                yield (
                    f"the fitted world credits {name!r} with an effect that the log does not show. "
                    "Do not plan on its figures."
                )
            if constant.any():
                yield f"nobody can get {name!r}: it moves a feature that has one value in the log."
        elif finding.verdict == NO_EFFECT:
            why = "held-out rows show no gain" if moved.any() else "its effect is 0"
            yield (
                f"{name!r} has no measurable effect{on}: {why}. In the fitted world it does "
                f"nothing{on}."
            )
        elif not backwards:
            why = "the log has one value only" if constant.all() else "held-out rows show no gain"
            yield f"in the fitted world {name!r} does nothing{on}, since {why}. In truth it may."


def _options(evidence: Evidence, on: str) -> Iterator[str]:
    verdict = evidence.verdicts[evidence.log.resource_names[0]]
    if (lacking := evidence.overlap.lacking).max() >= NOTABLE:
        yield (
            f"the log has no like rows for {lacking.mean():.1%} of the pairs of a user and an "
            "option, since such users hardly ever got it. The fitted world guesses their answers, "
            "and the bound and the agents seek out its best guesses. Go by the intervals of "
            "`cora plan`, or run a randomised pilot."
        )
    if not (evidence.modelled & evidence.log.of_option).any():
        doubt = " In truth they may differ." * (verdict != NO_EFFECT)
        yield f"in the fitted world all options are alike{on}: held-out rows show no gain.{doubt}"
    elif verdict != EFFECT:
        yield (
            "the fitted world has differences between the options that the log does not show. "
            "Do not plan on its figures."
        )


def _backwards(evidence: Evidence, finding: Finding, moved: Array) -> list[int]:
    """Those of a resource's features that it moves towards more complaints."""
    log, setting, response = evidence.log, evidence.setting, finding.response
    if finding.verdict != EFFECT or response is None or response.rise:
        return []
    if len(moved) == 1:
        return [int(moved[0])] if response.slope > 2 * response.error else []

    def better_turned(d: int) -> bool:
        this = np.arange(len(log.directions)) == d
        flipped = np.where(this, -log.directions, log.directions)
        tested = evidence.folds.test(flipped, setting.used | this, setting.leaves)
        return tested.z_score(setting) > 1.5

    return [int(d) for d in moved if better_turned(d)]
