"""A fitted model as plain arrays, and the truth that it gives."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cora_gym.core.ratings import Ratings
from cora_gym.logs.log import Log
from cora_gym.logs.truth.forest import Forest, Trees
from cora_gym.logs.truth.matching import MatchedOutcomes, Matching
from cora_gym.logs.truth.ordinal import Links, rating_shares
from cora_gym.utils.checks import Array


class TwoParts(NamedTuple):
    """For answers with a value. The link gives their distribution from the two predictions."""

    complaint: Trees
    index_trees: Trees  # for the mean loss
    link: Links | Matching


Model = Trees | TwoParts


def truth_of(model: Model, log: Log) -> Callable[..., Array]:
    """A scenario's `complaint`."""
    logged = {int(d): np.unique(log.features[:, d]) for d in np.flatnonzero(log.directions)}
    size = len(log.feature_names)
    if isinstance(model, Trees):
        return Forest(model, size, logged)
    complaint, index = (Forest(trees, size, logged) for trees in model[:2])
    if isinstance(model.link, Matching):
        return MatchedOutcomes(log.outcome, complaint, index, model.link)
    shares = partial(rating_shares, log.outcome, complaint, index, model.link)
    return Ratings(shares, log.scale, log.complaint_ratings)
