"""Learning from the whole rating, with members that were made for yes or no.

A rating becomes a label between 0 and 1, and the members are fitted to it by quasi-likelihood
(a fractional logit). For the best mean rating, their prediction is the objective itself. For the
fewest complaints it is the index of an ordinal model, which a fitted link makes a probability.
"""

import numpy as np

from cora_agents.adaptive.members.smooth import logit, sigmoid
from cora_agents.adaptive.memory import Data
from cora_gym import Problem
from cora_gym.core.answers import Answers
from cora_gym.utils.checks import Array

# For the fewest complaints, labels change over this share of the scale around the cut.
_WIDTH = 0.15
_DISPERSION, _ITS_WEIGHT, _LEAST_DISPERSION = 0.4, 10.0, 0.1  # A prior, and a limit.
_NOISE, _PRECISION = 0.15, 20.0  # Priors: the spread of a rating's loss, and that of the link.


class Response:
    """A value is what the memory keeps: the complaint, or a rating's loss from 0 (best) to 1."""

    def __init__(self, problem: Problem, trials: int) -> None:
        self.scale = scale = problem.scale
        self._linked = scale is not None and problem.objective == "complaint"
        self._cut = 1 - (scale.complaints - 0.5) / (len(scale.ratings) - 1) if scale else 0.5
        # A rating varies less than a yes or no with the same mean, and so counts as several.
        self.weights = np.full(trials, 1 / _DISPERSION if scale else 1.0)
        self.links = np.tile([1.7 * _WIDTH / _NOISE, 0.0], (trials, 1))

    def values(self, answers: Answers) -> Array:
        if self.scale is None or answers.ratings is None:
            return answers.complaints
        return np.asarray(self.scale.loss(answers.ratings))

    def labels(self, values: Array) -> Array:
        """What the members predict."""
        return sigmoid((values - self._cut) / _WIDTH) if self._linked else values

    def labelled(self, n: int, data: Data) -> Data:
        return Data(data.x, self.labels(data.y), data.weights * self.weights[n])

    def outcomes(self, trials: Array | int, values: Array, weights: Array) -> tuple[Array, Array]:
        """What the objective counts of each answer, and its weight."""
        if self._linked:
            return 1.0 * (values > self._cut), weights
        return values, weights * self.weights[trials, None]

    def expected(self, trials: Array, predictions: Array) -> Array:
        """The expected outcome, (m, P), from the members' prediction."""
        if not self._linked:
            return predictions
        return sigmoid(self.links[trials, :1] * logit(predictions) + self.links[trials, 1:])

    def fit(self, n: int, data: Data, predictions: Array) -> None:
        """Pearson's estimate of the dispersion, and the link."""
        if self.scale is None:
            return
        squares = data.weights @ (self.labels(data.y) - predictions) ** 2
        binomial = data.weights @ (predictions * (1 - predictions))
        dispersion = (squares + _DISPERSION * _ITS_WEIGHT / 4) / (binomial + _ITS_WEIGHT / 4)
        self.weights[n] = 1 / np.clip(dispersion, _LEAST_DISPERSION, 1)
        if self._linked:
            self.links[n] = self._link(data, predictions)

    def _link(self, data: Data, predictions: Array) -> Array:
        """Logistic regression of the complaints. Its prior is a probit from the whole ratings."""
        x = np.array([logit(predictions), np.ones(len(data.y))])
        near = data.weights * 4 * predictions * (1 - predictions)
        line = np.linalg.solve(
            (x * near) @ x.T + np.eye(2), x @ (near * (data.y - self._cut)) + [_WIDTH, 0]
        )
        squares = near @ (data.y - self._cut - line @ x) ** 2
        link = prior = 1.7 * line / np.sqrt((squares + 3 * _NOISE**2) / (near.sum() + 1))
        for _ in range(6):
            p = sigmoid(link @ x)
            gradient = x @ (data.weights * ((data.y > self._cut) - p)) - _PRECISION * (link - prior)
            information = (x * (data.weights * p * (1 - p))) @ x.T + _PRECISION * np.eye(2)
            link = link + np.linalg.solve(information, gradient).clip(-0.5, 0.5)
        return np.array([max(link[0], 0.2), link[1]])
