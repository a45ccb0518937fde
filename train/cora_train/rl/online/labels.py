"""Answers of any kind as labels from 0 to 1, whose mean a logistic model can learn."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logit

from cora_gym.core.outcome import Outcome
from cora_gym.utils.checks import Array


class Labels:
    """A linear map of each measure, which spans the answers so far. No answer is cut off.

    The log loss is then least at the mean, however long the tail. But a few large answers leave the
    others close to 0, where they seem to say little. So, as in a quasi-binomial model, the loss is
    divided by the labels' dispersion, and a logit counts from that of their mean.

    Args:
        measures: the objective's first.
        values: (n, measures), the answers.

    Attributes:
        offsets: what to add to each measure's logit.
        dispersions: each one's variance, over that of yes/no answers with the same mean.
    """

    def __init__(self, measures: Sequence[Outcome], values: Array) -> None:
        self._goal = measures[0]
        self._spans = [each.spanning(own) for each, own in zip(measures, values.T, strict=True)]
        labels, count = self.of(values), len(values) + 1  # With one yes/no answer as a prior.
        means = (labels.sum(axis=0) + 0.5) / count
        dispersions = (np.square(labels - means).sum(axis=0) / (means * (1 - means)) + 1) / count
        bounded = [each.bounded for each in measures]
        self.offsets = np.where(bounded, 0, logit(means)).astype(np.float32)
        self.dispersions = np.where(bounded, 1, dispersions)

    def of(self, values: Array) -> Array:
        """Only answers that came later can lie outside the span."""
        labels = [span.loss(own) for span, own in zip(self._spans, values.T, strict=True)]
        return np.column_stack(labels).clip(0, 1)

    def losses(self, labels: Array) -> Array:
        """From mean labels of the objective to its mean loss."""
        goal, span = self._goal, self._spans[0]
        return np.asarray(goal.loss(span.best) + labels * (span.unit / goal.unit))
