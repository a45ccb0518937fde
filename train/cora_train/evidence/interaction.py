"""A score test of whether the trend differs between users, one feature at a time.

An average effect of 0 may be a gain for some users and a loss for others. Where both are moderate,
the trees of `learnt_contrast` often miss them, and this test has more power.
"""

import numpy as np
from scipy.special import ndtr

from cora_gym.utils.checks import Array
from cora_train.evidence.nuisance import CrossFit
from cora_train.evidence.regression import groups


def interaction(others: Array, answers: Array, fit: CrossFit, users: Array) -> float:
    """The p-value, by Bonferroni over each quarter of each feature in `others`, (n, D)."""
    products = (answers - fit.chances) * (fit.rank - fit.expected_rank)
    z_scores = []
    for column in others.T:
        quarter = groups(column, 4)
        for each in np.unique(quarter) if quarter.any() else ():
            inside = quarter == each
            scores = np.bincount(users, products * (inside - inside.mean()))
            z_scores.append(abs(scores.sum()) / max(np.linalg.norm(scores), 1e-300))
    return min(2 * len(z_scores) * float(ndtr(-max(z_scores))), 1.0) if z_scores else 1.0
