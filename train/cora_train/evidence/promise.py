"""What a rate that was simulated in a log's world promises for real users."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, stdtrit

from cora_gym import Scenario
from cora_gym.utils.checks import Array
from cora_train.evidence.evidence import Evidence
from cora_train.evidence.model_error import CellNoise, Correction
from cora_train.evidence.overlap import lacks_like_rows
from cora_train.evidence.verdict import split


class Promise(NamedTuple):
    low: float
    high: float
    no_overlap: float  # the share of users who are sent where the log has no like rows


class Promises:
    """95% intervals that cover the error of the world as well as the luck of the trials.

    An interval is centred on a second estimate, `Correction`, and widened to hold the simulated
    rate's own. Its variance adds that estimate's, the sampling of the log's users, the variance
    between the two estimates, and the luck. A measured truth has `CellNoise` in its place, which
    leaves out the `optimism` of picking lucky cells.
    """

    def __init__(self, evidence: Evidence, world: Scenario) -> None:
        log = evidence.log
        self._evidence, self._world, self._measured = evidence, world, log.truth == "measured"
        self._estimate: CellNoise | Correction
        if self._measured:
            self._estimate, self._freedom = CellNoise(evidence), np.inf
        else:
            self._estimate = Correction(evidence, world)
            self._freedom = max(evidence.users.max(), 1)
        # The log's users are a sample too, unless a testbed chose them. Kish's effective size.
        rows = np.ones(len(log.complaints)) if log.users is None else np.bincount(log.users)
        self._users = np.inf if self._measured else rows.sum() ** 2 / (rows @ rows)

    def __call__(self, rate: float, luck: float, points: Array, given: Array) -> Promise:
        """The interval around a simulated `rate`, whose own interval has the half-width `luck`.

        `points`, (m, D), are a sample of the users after they got the amounts `given`, (m, K).
        The rate and the interval are in the loss of the evidence's objective.
        """
        chances = self._evidence.objective.losses(self._world, points)
        estimate, variance = self._estimate(points)
        # Either model may have the wrong form, so the variance between the two counts as well.
        variance += chances.var() / self._users + (estimate - chances.mean()) ** 2 / 2
        variance += (1.5 / self._users) ** 2  # Where nobody complained: the rule of three.
        center = float(np.clip(rate + estimate - chances.mean(), 0, 1))
        half = float(np.hypot(stdtrit(self._freedom, 0.975) * np.sqrt(variance), luck))
        # Near 0 the error is skewed, as it is on the log-odds scale; near 1 likewise.
        inner = np.clip(center, min(half, 0.5), max(1 - half, 0.5)).clip(1e-9, 1 - 1e-9)
        skewed = expit(logit(inner) + np.array([-1, 1]) * half / (inner * (1 - inner)))
        ends = [center - half, center + half, *(center + skewed - inner), rate - luck, rate + luck]
        low, high = np.min(ends), np.max(ends)
        unlike, unknown = self._unsupported(points, given)
        # Manski's bounds: these users may all complain, or none.
        low, high = low - np.mean(chances * unknown), high + np.mean((1 - chances) * unknown)
        return Promise(float(np.maximum(low, 0)), float(np.minimum(high, 1)), float(unlike.mean()))

    def _unsupported(self, points: Array, given: Array) -> tuple[Array, Array]:
        """Who has no like rows, and who got a resource of which the log says nothing; (m,) each."""
        log = self._evidence.log
        unlike, unknown = np.zeros((2, len(points)), bool)
        if self._measured:
            return unlike, unknown
        if log.options is not None:  # They have no order, along which a model could extrapolate.
            silent = self._evidence.findings[log.resource_names[0]].response is None
            unlike = self._evidence.overlap(points) | silent
            return unlike, unlike
        for k, finding in enumerate(self._evidence.findings.values()):
            if not log.coefficients[:, k].any():
                continue
            changed = (given[:, k] > 0) | (log.sets[k] is not None)
            if finding.response is None:
                unknown |= changed
            if finding.fit is None:
                unlike |= changed
            else:
                unlike |= changed & lacks_like_rows(finding.fit, *split(log, k, points))
        return unlike, unknown
