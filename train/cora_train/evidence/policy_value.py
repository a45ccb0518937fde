"""What targeting achieves in a randomised log, by an estimate that needs no right model.

For each fold, trees are fitted to the other folds, and give the best allocation within the budget.
The fold's own answers score it, by augmented inverse propensity weighting (Dudík, Langford and Li,
2011). The propensities are the choices' shares of the log. If the choices were random, the estimate
is unbiased however wrong the trees are; better trees only narrow its interval.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit
from scipy.stats import chi2_contingency
from scipy.stats.contingency import crosstab

from cora_gym.logs.truth.boosting import FOLDS, fit_trees
from cora_gym.logs.truth.forest import Forest
from cora_gym.utils.checks import Array
from cora_train.evidence.allocation import allocate
from cora_train.evidence.evidence import Evidence
from cora_train.evidence.given import spent
from cora_train.evidence.regression import groups, means, score_covariance
from cora_train.reports.objective import Objective

_MOST_ARMS, _FEWEST_USERS, _BANDS = 60, 30, 5
_SIGNIFICANCE = 0.001  # Of the test that the features do not predict the choice.
_LEAST_FREE = 0.9  # The share of the level's variance that a model of the features must leave open.


class PolicyValue(NamedTuple):
    """A loss, and how much lower it is than the best fixed mix's, with 95% intervals."""

    value: float
    low: float
    high: float
    gain: float
    gain_low: float
    gain_high: float

    def text(self, objective: Objective) -> str:
        value = objective.text(objective.score(self.value))
        low, high = map(objective.text, objective.interval(self.low, self.high))
        gain, least, most = (objective.text(each * abs(objective.unit)) for each in self[3:])
        return (
            f"If the log was randomised, as it seems, targeting gives a {objective.name} of "
            f"{value} (95% interval {low} to {high}) on held-out rows, whether or not the model is "
            f"right. That is {gain} better than ignoring who the user is ({least} to {most})."
        )


class PolicyValues:
    """The held-out value of the fitted model's best allocation, at any budget.

    It chooses among arms: the log's options, or its combinations of levels. A level with many
    values is cut into bands, and to get a band is to get one of its logged levels at random.
    """

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence

    @cached_property
    def obstacle(self) -> str | None:
        """Why this log gives no estimate, as a clause; None if it gives one."""
        evidence, log = self._evidence, self._evidence.log
        if log.truth == "measured":
            return "a measured truth has no model to check"
        if log.options is None and None in log.sets:
            return "it needs resources that set a level, and not top-ups"
        users = np.bincount(np.unique([self.arm, evidence.folds.users], axis=1)[0])
        if not evidence.folds.enough or len(users) > _MOST_ARMS or users.min() < _FEWEST_USERS:
            return f"it needs {_FEWEST_USERS} users at each of at most {_MOST_ARMS} {log.choice}s"
        if self._offered.sum() < 2:
            return f"the log has under two of the {log.choice}s that can be given"
        if not self._seems_randomised():
            return f"the features predict the {log.choice}, so the log was not simply randomised"
        return None

    def best(self, budget: Array) -> PolicyValue | None:
        """None if there is an `obstacle`, or if `budget`, (K,), pays for no arm."""
        policies = None if self.obstacle else self.best_chances(budget)
        return policies and self._value(*policies)

    def best_chances(self, budget: Array) -> tuple[Array, Array] | None:
        """Each row's chance of each arm, (n, C), under that allocation and the best fixed mix."""
        prices = np.column_stack([means(self.arm, each) for each in self._spent.T])
        targeted, blind = np.empty((2, *self._predicted.shape))
        for out in (self._evidence.folds.fold == fold for fold in range(FOLDS)):
            losses = np.where(self._offered, self._predicted[out], np.inf)
            for chances, table in (targeted, losses), (blind, losses.mean(axis=0)[None]):
                found = allocate(table, np.full(len(table), 1 / len(table)), prices, budget)
                if found is None:
                    return None
                chances[out] = found
        return targeted, blind

    def _value(self, chances: Array, blind: Array) -> PolicyValue:
        arm, scores = self.arm, self._predicted.copy()
        rows, propensities = np.arange(len(arm)), np.bincount(arm)[arm] / len(arm)
        scores[rows, arm] += (self._evidence.folds.complaints - scores[rows, arm]) / propensities
        values, gains = (chances * scores).sum(axis=1), ((blind - chances) * scores).sum(axis=1)
        # Each fold's answers also shape the others' policies. As far as targeting follows noise,
        # that doubles the gain's variance, as in a degenerate U-statistic.
        shared = self._variance(gains)
        unseen = 1.5 / max(chances[rows, arm].sum(), 1)  # For rare complaints: the rule of three.
        value = self._interval(values.mean(), self._variance(values) + shared + unseen**2)
        gain = self._interval(gains.mean(), 2 * shared)
        return PolicyValue(*value.clip(0, 1).tolist(), *gain.tolist())

    def _variance(self, scores: Array) -> float:
        """Of their mean, by user."""
        deviations = (scores - scores.mean())[:, None] / len(scores)
        return float(score_covariance(deviations, self._evidence.users).item())

    def _interval(self, mean: float, variance: float) -> Array:
        half = stdtrit(max(self._evidence.users.max(), 1), 0.975) * np.sqrt(variance)
        return np.array([mean, mean - half, mean + half])

    @cached_property
    def _spent(self) -> Array:
        """(n, K): the price of what each row got."""
        return spent(self._evidence.log, self._evidence.folds.features)

    @cached_property
    def arm(self) -> Array:
        """(n,): the number of each row's arm."""
        log, keys = self._evidence.log, self._evidence.folds.features[:, -1:]
        if log.options is None:
            pairs = zip(self._spent.T, log.levels, strict=True)
            keys = np.transpose([groups(x, _BANDS) if own is None else x for x, own in pairs])
        return np.unique(keys, axis=0, return_inverse=True)[1].ravel()

    @cached_property
    def _arms(self) -> Array:
        """(C, E): the features that each arm sets; for a band, their means."""
        own = self._evidence.folds.features[:, ~self._evidence.log.unset]
        return np.column_stack([means(self.arm, each) for each in own.T])

    @cached_property
    def _offered(self) -> Array:
        """(C,): the arms of which every row got what the scenario file allows."""
        return np.asarray(means(self.arm, 1.0 * self._evidence.log.allows(self._spent)) == 1)

    @cached_property
    def _predicted(self) -> Array:
        """(n, C): each row's loss in each arm, by the other folds."""
        evidence, folds = self._evidence, self._evidence.folds
        own, size = ~evidence.log.unset, len(evidence.log.unset)
        predicted = np.empty((len(self.arm), len(self._arms)))
        for out in (folds.fold == fold for fold in range(FOLDS)):
            seen, points = (folds.features[~out], folds.complaints[~out]), folds.features[out]
            model = Forest(fit_trees(*seen, evidence.log.directions, evidence.setting), size)
            for c, features in enumerate(self._arms):
                points[:, own] = features
                predicted[out, c] = model(points)
        return predicted

    def _seems_randomised(self) -> bool:
        """A balance test of each feature, on one row of each user; and a test of all together."""
        evidence, folds = self._evidence, self._evidence.folds
        first = np.unique(folds.users, return_index=True)[1]
        traits = folds.features[first][:, evidence.log.unset].T
        tables = (crosstab(self.arm[first], groups(each, _BANDS)).count for each in traits)
        if any(chi2_contingency(each).pvalue < _SIGNIFICANCE / len(traits) for each in tables):
            return False
        fits = [finding.fit for finding in evidence.findings.values()]
        return all(fit is not None and fit.free_share > _LEAST_FREE for fit in fits)
