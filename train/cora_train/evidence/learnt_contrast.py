"""A test by sample splitting that needs no order of the choices, and no effect on average.

Three folds learn which choices suit which users. In the other two, the residual should then go with
how much better a row's choice is than those that like users got. So it finds a good option among
many, and a resource that helps some users as much as it hurts others.
"""

import numpy as np
from scipy import stats

from cora_gym.logs.truth.boosting import FOLDS, Folds
from cora_gym.utils.checks import Array
from cora_train.evidence.nuisance import CrossFit, boosted, predict

_PRIOR_ROWS = 5  # with no residual, towards which a group's mean is shrunk
_NEIGHBOURS = (-2, -1, 1, 2)


def learnt_contrast(
    others: Array, own: Array, group: Array, folds: Folds, fit: CrossFit, users: Array
) -> float:
    """The p-value.

    `others`, (n, D), describe each row's user, and `own`, (n, E), what they got. `group`, (n,),
    numbers the options, or bands of the level.
    """
    inputs, residuals = np.column_stack([others, own]), folds.complaints - fit.chances
    # Users who were detected, and not named, have rows in several folds. Each takes its first.
    fold = folds.fold[np.unique(users, return_index=True)[1]][users]
    seen, count = fold < 3, group.max() + 1
    if len(np.unique(fold)) < FOLDS:
        return 1.0
    trees = boosted(inputs[seen], residuals[seen], fold[seen] == 2)
    left = residuals[seen] - predict(trees, inputs[seen])
    sizes = np.bincount(group[seen], minlength=count) + _PRIOR_ROWS
    means = np.bincount(group[seen], left, count) / sizes
    rows = np.random.default_rng(0).permutation(np.flatnonzero(~seen))
    rows = rows[np.lexsort((fit.expected_rank[rows], folds.fold[rows]))]

    def with_choices_of(donors: Array) -> Array:
        points = np.column_stack([others[rows], own[donors]])
        return np.asarray(predict(trees, points) + means[group[donors]])

    usual = np.mean([with_choices_of(np.roll(rows, step)) for step in _NEIGHBOURS], axis=0)
    contrast = with_choices_of(rows) - usual
    user = np.unique(users[rows], return_inverse=True)[1]
    scores = np.bincount(user, (residuals[rows] - residuals[rows].mean()) * contrast)
    if not np.ptp(scores):
        return 1.0
    return float(stats.ttest_1samp(scores, 0, alternative="greater").pvalue)
