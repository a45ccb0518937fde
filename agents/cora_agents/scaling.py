"""The scale of the features, for the agents that learn."""

import numpy as np

from cora_gym import Problem
from cora_gym.utils.checks import Array


def standardise(features: Array, problem: Problem) -> tuple[Array, Array]:
    """The centre and spread, (N, D), of each trial's history; the problem's where that is short."""
    trials, count, _ = features.shape
    if count < 10:
        repeats = (trials, 1)
        return np.tile(problem.feature_center, repeats), np.tile(problem.feature_scale, repeats)
    columns = np.ascontiguousarray(features.transpose(0, 2, 1))
    spread = columns.std(axis=2)
    varies = spread > 1e-6 * problem.feature_scale
    return columns.mean(axis=2), np.where(varies, spread, problem.feature_scale)
