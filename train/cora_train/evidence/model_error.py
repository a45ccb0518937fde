"""How far a world's complaint rate may be from the real one, at the points where users are sent.

Each class gives, for (m, D) points, its own estimate of their mean rate and that estimate's
variance over logs. For a mean rating or outcome, the rate is the mean loss.
"""

from itertools import combinations, product

import numpy as np
from scipy.special import expit, logit

from cora_gym import Scenario
from cora_gym.core.outcome import YES_NO
from cora_gym.utils.checks import Array
from cora_train.evidence.evidence import Evidence
from cora_train.evidence.regression import (
    knots_of,
    logistic,
    most_related,
    ramps,
    score_covariance,
)
from cora_train.evidence.verdict import split

_MOST_CURVED, _MOST_CROSSED = 12, 6  # Features; all enter linearly.
_PENALTY = 1.0  # A prior standard deviation of 1 for each weight, in log-odds.


class Correction:
    """Corrects the trees by a logistic regression on what they miss in held-out rows.

    Trees are shrunk, are flat where the log is thin, and hold noise that an agent seeks out. Their
    held-out log-odds are the regression's offset and one of its features, beside splines, so it
    keeps as much of them as new rows confirm. Targeted maximum likelihood estimation (TMLE)
    corrects a model in the same way, but with the weights of one policy. The splines stand in for
    those weights, so that one fit serves all agents and budgets. The correction is not monotone.
    Its variance is the sandwich estimate by user, or the posterior's if that is larger.
    """

    def __init__(self, evidence: Evidence, world: Scenario) -> None:
        log, folds, setting, users = evidence.log, evidence.folds, evidence.setting, evidence.users
        self._log, self._fits = log, [finding.fit for finding in evidence.findings.values()]
        features, answers = folds.features, folds.complaints
        self._world, self._moved = world, np.flatnonzero(log.directions)
        self._objective, self._dispersion = evidence.objective, folds.dispersion
        self._center, self._scale = features.mean(axis=0), np.maximum(features.std(axis=0), 1e-100)
        targets = np.column_stack([answers, features[:, self._moved]])
        self._related = most_related(features, targets, _MOST_CURVED)
        pieces = int(np.clip(len(answers) ** (1 / 3) / 1.5, 3, 16))
        self._knots = {d: knots_of(features[:, d], 4) for d in self._related}
        self._coarse = {d: knots_of(features[:, d], 3) for d in self._moved}
        self._knots |= {d: knots_of(features[:, d], pieces) for d in self._moved}
        # An option may suit some users, and not others.
        own, others = (np.flatnonzero(each) for each in (log.of_option, ~log.of_option))
        own = own[most_related(features[:, own], targets, _MOST_CURVED)]
        others = others[most_related(features[:, others], targets, _MOST_CROSSED)]
        self._suits = list(product(own, others))
        odds = self._log_odds(setting.chances)
        self._odds_knots, self._odds_center = knots_of(odds, 4), odds.mean()
        design = self._design(features, odds)
        self._weights, hessian = logistic(design, answers, _PENALTY, odds, folds.dispersion)
        chances = expit(odds + design @ self._weights)
        scores = design * (answers - chances)[:, None] / folds.dispersion
        middle = score_covariance(scores, users) + _PENALTY * np.eye(len(hessian))
        self._posterior = np.linalg.inv(hessian)
        self._sandwich = self._posterior @ middle @ self._posterior
        self._noise = np.mean((answers - chances) ** 2) / np.mean(chances * (1 - chances))
        if self._objective.goal != YES_NO:  # Quasi-binomial: a value varies less than a yes or no.
            self._posterior *= self._noise / folds.dispersion

    def __call__(self, points: Array) -> tuple[float, float]:
        odds = self._log_odds(self._objective.losses(self._world, points))
        design = self._design(points, odds)
        chances = expit(odds + design @ self._weights)
        slope = (chances * (1 - chances)) @ design / len(points)  # The delta method.
        variance = max(slope @ each @ slope for each in (self._posterior, self._sandwich))
        return float(chances.mean()), float(max(variance, self._option_noise(points, chances)))

    def _option_noise(self, points: Array, chances: Array) -> float:
        """An option may differ from all that are like it, which only its own rows can show."""
        if (options := self._log.options) is None:
            return 0.0
        count, given = len(options.names), points[:, -1].astype(int)
        rows = np.bincount(self._log.features[:, -1].astype(int), minlength=count)
        spreads = np.bincount(given, np.sqrt(chances * (1 - chances)), count) / len(points)
        return float(self._noise * (spreads**2 / rows).sum())

    def _log_odds(self, chances: Array) -> Array:
        least = 1e-4 * self._dispersion
        return np.asarray(logit(np.clip(chances, least, 1 - least)))

    def _design(self, points: Array, odds: Array) -> Array:
        standard = np.clip((points - self._center) / self._scale, -4, 4)
        columns = [np.full(len(points), 3.0), (odds - self._odds_center) / 2, standard]
        columns += [ramps(odds, self._odds_knots) - 0.5]
        columns += [ramps(points[:, d], knots) - 0.5 for d, knots in self._knots.items()]
        for d, knots in self._coarse.items():
            spline = ramps(points[:, d], knots) - 0.5
            partners = [each for each in self._related if each != d][:_MOST_CROSSED]
            columns += [spline * standard[:, [each]] / 2 for each in partners]
        pairs = combinations([d for d in self._related if d not in self._moved][:_MOST_CROSSED], 2)
        columns += [standard[:, d] * standard[:, e] / 4 for d, e in pairs]
        columns += [standard[:, d] * standard[:, e] / 4 for d, e in self._suits]
        for k, fit in enumerate(self._fits):
            if fit is not None:  # The level that such users got, which makes this doubly robust.
                expected = fit.expect(split(self._log, k, points)[1])
                columns += [ramps(expected, knots_of(fit.expected_rank, 4)) - 0.5]
        return np.column_stack(columns)


class CellNoise:
    """The sampling noise of measured cells. A cell of one row shows none, and adds none."""

    def __init__(self, evidence: Evidence) -> None:
        self._cells, goal = evidence.cells, evidence.objective.goal
        losses = goal.loss(evidence.log.values(goal))
        self._means, rows = self._cells.means(losses), np.maximum(self._cells.rows.ravel(), 1)
        if goal.bounded:
            # Jeffreys' prior: agents seek out the cells in which nobody happened to complain.
            moments = self._means, self._cells.means(losses**2)
            mean, square = ((each * rows + 0.5) / (rows + 1) for each in moments)
            self._variances = (rows > 1) * (square - mean**2) / rows
        else:
            squares = self._cells.means((losses - self._means[self._cells.of_row]) ** 2)
            self._variances = squares / np.maximum(rows - 1, 1)

    def __call__(self, points: Array) -> tuple[float, float]:
        places = self._cells.locate(points)
        cells, counts = np.unique(places, return_counts=True)
        variance = (counts / len(points)) ** 2 @ self._variances[cells]
        return float(self._means[places].mean()), float(variance)
