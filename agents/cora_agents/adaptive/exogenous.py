"""Features that no decision changes, such as a channel, and the part of a value that is theirs.

That part is the same for every choice. But where such a feature changes slowly, it is most of the
value and of its noise (Dietterich, Trimponias and Chen, 2018). The planner discounts it steeply.
It does not drop it, since a weak effect of the decisions can pass for none.
"""

import numpy as np

from cora_agents.adaptive.relu import hidden_units, random_layer
from cora_gym.utils.checks import Array

_UNITS = 40
# The most that the other features may explain of what is left to predict of an exogenous one. With
# a hidden feature they can predict it and not cause it, as a full buffer does a good channel.
_MOST_EXPLAINED, _IF_CONFOUNDED = 0.02, 0.2


def find_exogenous(
    states: Array,
    following: Array,
    unmoved: Array,
    design: Array,
    confounded: bool,
    rng: np.random.Generator,
) -> Array:
    """The largest set, (D,), of `unmoved` features whose next values follow from that set alone.

    Args:
        states: (n, D), post-decision states.
        following: (n, D), the next users.
        design: (n, U), the states' random features, made from all D.
    """
    found = unmoved & (np.ptp(following, axis=0) > 0)
    if not found.any():
        return np.asarray(found)
    following = following - following.mean(axis=0)
    by_chance = design.shape[1] / len(design)
    allowed = (_IF_CONFOUNDED if confounded else _MOST_EXPLAINED) + by_chance
    given_all = _unexplained(design, following)
    while found.any():
        given_the_set = _unexplained(_design(states[:, found], rng), following)
        if not (driven := found & (given_all < (1 - allowed) * given_the_set)).any():
            break
        found = found & ~driven
    return np.asarray(found)


class ExogenousPart:
    """The regression of a value on n users' exogenous `features`. Each user has a count."""

    def __init__(self, features: Array, counts: Array, rng: np.random.Generator) -> None:
        self._design = _design(features, rng) if features.size else features
        weighted = self._design.T * counts
        self._fit = np.linalg.solve(weighted @ self._design + np.eye(len(weighted)), weighted)

    def of(self, values: Array) -> Array:
        return np.asarray(self._design @ (self._fit @ values))


def _design(features: Array, rng: np.random.Generator) -> Array:
    scaled = (features - features.mean(axis=0)) / np.maximum(features.std(axis=0), 1e-300)
    inputs = np.column_stack([scaled, np.ones(len(scaled))])
    return hidden_units(inputs, random_layer(inputs, _UNITS, rng))


def _unexplained(design: Array, targets: Array) -> Array:
    """The mean squared residual of each column's ridge regression."""
    information = design.T @ design + np.eye(design.shape[1])
    weights = np.linalg.solve(information, design.T @ targets.astype(design.dtype))
    return np.asarray(((targets - design @ weights.astype(design.dtype)) ** 2).mean(axis=0))
