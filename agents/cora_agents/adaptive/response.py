"""From answers to the labels that the members predict, and from their prediction to a loss.

The members were made for yes or no. A rating or a real number becomes a label between 0 and 1, to
which they are fitted by quasi-likelihood (a fractional logit). That estimates the label's mean
whatever its distribution.
"""

import numpy as np

from cora_agents.adaptive.members.smooth import logit, sigmoid
from cora_agents.adaptive.memory import Data
from cora_gym import Problem
from cora_gym.core.answers import Answers
from cora_gym.core.outcome import YES_NO, Outcome
from cora_gym.utils.checks import Array

# The variance of a label, against that of a yes or no with the same mean. The prior counts as so
# many answers.
_DISPERSION, _DISPERSION_ANSWERS = 0.4, 10.0
_WIDTH = 0.15  # For the fewest complaints, labels change over this much loss around the cut.
_NOISE, _NOISE_ANSWERS = 0.15, 3  # The prior on the spread of an answer's loss.
_PROBIT = 1.7  # A logistic curve of this slope is nearly the normal distribution function.
_LINK_PRECISION, _LINK_STEPS, _LARGEST_STEP, _LEAST_SLOPE = 20.0, 6, 0.5, 0.2
# The share of the answers at each end that is clipped, against heavy tails. Of few answers it is
# the most extreme one, so that a lone wrong value cannot squash all other labels.
_TRIMMED, _MOST_TRIMMED = 0.002, 0.1
_MARGIN = 0.1  # Room for better answers than any yet, in distances from the best to the median.


class Response:
    """Yes or no. An answer's value is what the memory keeps: its loss under `measure`.

    Attributes:
        weights: (N,), as how many yes/no answers one answer counts.
        links: (N, 2), what a fit has found besides.
    """

    learns = False  # Whether `fit` does anything.

    def __init__(self, measure: Outcome, trials: int) -> None:
        self._measure = measure
        self.weights, self.links = np.ones(trials), np.tile([0.0, 1.0], (trials, 1))

    def values(self, answers: Answers) -> Array:
        return np.asarray(self._measure.loss(answers.values(self._measure)))

    def labelled(self, n: int, data: Data) -> Data:
        """What the members predict."""
        return Data(data.x, self._labels(n, data.y), data.weights * self.weights[n])

    def outcomes(self, trials: Array | int, values: Array, weights: Array) -> tuple[Array, Array]:
        """What the objective counts of each answer, from 0 to 1, and its weight."""
        return self._labels(trials, values), weights * self.weights[trials, None]

    def expected(self, trials: Array, predictions: Array) -> Array:
        """The mean of `outcomes`, (m, P), from the members' prediction."""
        return predictions

    def losses(self, trials: Array, expected: Array) -> Array:
        return expected

    def rescale(self, n: int, data: Data) -> None:
        """Before the members are fitted."""

    def fit(self, n: int, data: Data, predictions: Array) -> None:
        """After the members are fitted."""

    def _labels(self, trials: Array | int, values: Array) -> Array:
        return values


class MeanRating(Response):
    """A rating varies less than a yes or no with the same mean, and so counts as several."""

    learns = True
    _least_dispersion = 0.1

    def __init__(self, measure: Outcome, trials: int) -> None:
        super().__init__(measure, trials)
        self.weights[:] = 1 / _DISPERSION

    def fit(self, n: int, data: Data, predictions: Array) -> None:
        """Pearson's estimate of the dispersion."""
        squares = data.weights @ (self._labels(n, data.y) - predictions) ** 2
        binomial = data.weights @ (predictions * (1 - predictions))
        prior = self._prior_variance(predictions) * _DISPERSION_ANSWERS
        dispersion = (squares + _DISPERSION * prior) / (binomial + prior)
        self.weights[n] = 1 / np.clip(dispersion, self._least_dispersion, 1)

    def _prior_variance(self, predictions: Array) -> float:
        return 0.25


class MeanOutcome(MeanRating):
    """A real number. Labels run over the answers' range, of which `links` has the start and width.

    Under a heavy tail they are mostly small, and the logit is then a logarithm.
    """

    _least_dispersion = 0.01

    def losses(self, trials: Array, expected: Array) -> Array:
        return np.asarray(self.links[trials, :1] + self.links[trials, 1:] * expected)

    def rescale(self, n: int, data: Data) -> None:
        measure = self._measure
        trimmed = max(_TRIMMED, min(2 / max(len(data.y), 1), _MOST_TRIMMED))
        seen = measure.spanning(measure.value(data.y), trimmed)
        best, worst = measure.loss(seen.best), measure.loss(seen.worst)
        typical = np.median(data.y) if len(data.y) else worst
        start = best - _MARGIN * (typical - best if typical > best else worst - best)
        self.links[n] = start, worst - start

    def _labels(self, trials: Array | int, values: Array) -> Array:
        return np.asarray((values - self.links[trials, :1]) / self.links[trials, 1:]).clip(0, 1)

    def _prior_variance(self, predictions: Array) -> float:
        return float(np.mean(predictions * (1 - predictions))) if len(predictions) else 0.25


class ComplaintsByValue(MeanRating):
    """The fewest complaints, learned from how far each answer is from being one.

    The members' prediction is the index of an ordinal model. `links` holds the slope and the
    intercept that turn its logit into that of a complaint.
    """

    def __init__(self, measure: Outcome, trials: int, cut: float) -> None:
        super().__init__(measure, trials)
        self._cut, self.links[:] = cut, (_PROBIT * _WIDTH / _NOISE, 0.0)

    def outcomes(self, trials: Array | int, values: Array, weights: Array) -> tuple[Array, Array]:
        return 1.0 * (values > self._cut), weights

    def expected(self, trials: Array, predictions: Array) -> Array:
        return sigmoid(self.links[trials, :1] * logit(predictions) + self.links[trials, 1:])

    def fit(self, n: int, data: Data, predictions: Array) -> None:
        """Logistic regression of the complaints. Its prior is a probit from the whole values."""
        super().fit(n, data, predictions)
        x, past_cut = np.array([logit(predictions), np.ones(len(data.y))]), data.y - self._cut
        near = data.weights * 4 * predictions * (1 - predictions)
        line = np.linalg.solve((x * near) @ x.T + np.eye(2), x @ (near * past_cut) + [_WIDTH, 0])
        squares = near @ (past_cut - line @ x) ** 2 + _NOISE_ANSWERS * _NOISE**2
        link = prior = _PROBIT * line / np.sqrt(squares / (near.sum() + 1))
        for _ in range(_LINK_STEPS):
            p = sigmoid(link @ x)
            gradient = x @ (data.weights * ((past_cut > 0) - p)) - _LINK_PRECISION * (link - prior)
            information = (x * (data.weights * p * (1 - p))) @ x.T + _LINK_PRECISION * np.eye(2)
            link = link + np.linalg.solve(information, gradient).clip(-_LARGEST_STEP, _LARGEST_STEP)
        self.links[n] = max(link[0], _LEAST_SLOPE), link[1]

    def _labels(self, trials: Array | int, values: Array) -> Array:
        return sigmoid((values - self._cut) / _WIDTH)


def response_for(problem: Problem, trials: int) -> Response:
    outcome, goal = problem.outcome, problem.goal
    if goal != YES_NO:
        return (MeanRating if goal.bounded else MeanOutcome)(goal, trials)
    if outcome != YES_NO and outcome.bounded and outcome.cut is not None:
        return ComplaintsByValue(outcome, trials, outcome.cut)
    return Response(YES_NO, trials)
