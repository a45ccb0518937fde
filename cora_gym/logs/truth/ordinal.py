"""The fitted truth of a log with ratings: a two-part ordinal model.

The first part is the yes/no model, whose probability of a complaint is G. The second divides G
among the ratings that are complaints, and 1 - G among the others, by a cumulative logit
(proportional odds) on one index: boosted trees for the mean of `Scale.loss`. So cuts cannot cross.
G and the index fall with a resource and no slope is negative, so the probability of any rating or
a worse one falls too.
"""

from typing import Any, NamedTuple

import numpy as np

from cora_gym.core.outcome import Scale
from cora_gym.logs.truth.forest import Forest
from cora_gym.utils.checks import Array


class Links(NamedTuple):
    """For each rating, worst first: the log-odds of it or a worse one, within its own part."""

    intercepts: Array  # (R,); -inf before a part's first logged rating, and inf from its last
    slopes: Array  # (R,), on the index's log-odds

    def cumulative(self, scale: Scale, chances: Array, index: Array) -> Array:
        """(..., R): the probability of each rating or a worse one, from G and the index, (...)."""
        odds = self.intercepts + self.slopes * log_odds(index)[..., None]
        within, chances = (1 + np.tanh(odds / 2)) / 2, chances[..., None]
        complaints, others = np.split(within, [scale.complaints], axis=-1)
        return np.concatenate([chances * complaints, chances + (1 - chances) * others], axis=-1)

    def mean_loss(self, scale: Any, chances: Array, index: Array) -> Array:
        return np.asarray(scale.mean_loss(self.cumulative(scale, chances, index)))


def rating_shares(
    scale: Any, complaint: Forest, index: Forest, links: Links, features: Any
) -> Array:
    """(..., R), lowest rating first."""
    sums = links.cumulative(scale, complaint(features), index(features))
    shares = np.maximum(np.diff(sums, prepend=0.0), 0)
    return np.asarray(shares[..., :: 1 if scale.worst < scale.best else -1])


def log_odds(index: Array) -> Array:
    inner = np.clip(index, 1e-6, 1 - 1e-6)
    return np.asarray(np.log(inner / (1 - inner)))
