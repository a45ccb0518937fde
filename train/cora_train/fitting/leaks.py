"""Signs that a feature is an outcome: measured after the resource was given, and not before.

A feature "may leak" if it alone has an AUC of 0.95, or if a third of the complaints fall where it
makes a complaint certain. An honest feature can be that strong, such as a job's size, so there is
no warning where `_precedes` clears it. Features are tested one at a time. An outcome that is weakly
tied to the complaint is missed, or gets only the warning that it moves with a resource.
"""

from collections.abc import Iterator

import numpy as np
from scipy.stats import chi2, rankdata

from cora_gym.logs.log import Log
from cora_gym.logs.truth.boosting import Folds
from cora_gym.utils.checks import Array
from cora_train.evidence.regression import groups, means
from cora_train.fitting.scores import auc

SIGNIFICANCE = 1e-4  # The p-value under which a pattern is reported.


def leaks(log: Log, folds: Folds) -> Iterator[str]:
    d, most = 0, int(np.clip(len(folds.rows) // 30, 2, 20))
    for column in log.columns:
        size = len(log.categories.get(column, [column]))
        block, moved = folds.features[:, d : d + size], log.directions[d]
        d += size
        group = groups(block.argmax(axis=1), size) if size > 1 else groups(block[:, 0], most)
        if moved and (area := auc(folds.complaints, -moved * block[:, 0])) >= 0.998:
            yield (
                f"{column!r} may leak the complaint: alone it has an AUC of {area:.3f}. It must be "
                "what the user was given, not what was then measured."
            )
        if moved:
            continue
        if (sign := _sign_of_outcome(folds, group)) and not _precedes(log, folds, group):
            yield (
                f"{column!r} may leak the complaint: {sign}. Keep it if it is known before the "
                "resource is given. If it is measured afterwards, it is an outcome, and must go."
            )
        elif tie := _tie_to_resource(log, folds, group):
            yield (
                f"{column!r} moves with {tie}. Keep it: it is a confounder, and without it the "
                "resource would get the credit for what it does. The one exception is an outcome, "
                "which is measured after the resource is given."
            )


def _sign_of_outcome(folds: Folds, group: Array) -> str | None:
    complaints, sizes = folds.complaints, np.bincount(group)
    rates = means(group, complaints)
    if _explained(group, complaints) == 0:
        return None
    if (area := auc(complaints, rates[group])) >= 0.95:
        return f"alone it has an AUC of {area:.3f}"
    certain = (rates >= 0.995) & (complaints.mean() ** sizes < SIGNIFICANCE)
    if (share := sizes[certain] @ rates[certain] / complaints.sum()) >= 1 / 3:
        return f"{share:.0%} of the complaints have values of it at which everyone complains"
    return None


def _precedes(log: Log, folds: Folds, group: Array) -> bool:
    """Whether the log shows that a feature does not respond to what users were given.

    An outcome moves with the complaints when a resource moves them. A user's trait does not: the
    resource then changes the complaints among users who are alike in it. And only a trait can be
    spread over the levels more evenly than by chance, as it is in a testbed's grid.
    """
    risk = means(group, folds.complaints)[group]
    rest, rows = folds.complaints - risk, len(group)
    shown = False
    for level in filter(np.any, _given(log, folds)):
        effect = means(level, rest)[level]
        if effect @ (risk - risk.mean()) > 2 * effect.std() * risk.std() * np.sqrt(rows):
            return False  # By over two standard errors, the feature moves as the complaints do.
        acts = chi2.sf(rows * _share(level, rest), level.max()) < 0.001
        even = chi2.cdf(rows * _share(group, level), group.max()) < SIGNIFICANCE
        shown |= bool(acts or (even and group.max() > 1))
    return shown


def _given(log: Log, folds: Folds) -> list[Array]:
    """The rows in groups by what they got: by their option, or by each resource's level."""
    if log.options is not None:
        return [groups(folds.features[:, -1], len(log.options.names))]
    return [groups(folds.features[:, d], 4) for d in np.flatnonzero(log.directions)]


def _tie_to_resource(log: Log, folds: Folds, group: Array) -> str | None:
    if _explained(group, folds.complaints) == 0:
        return None
    for d in np.flatnonzero(log.directions):
        if (share := _explained(group, rankdata(folds.features[:, d]))) >= 0.04:
            return f"{log.feature_names[d]!r} (correlation ratio {share**0.5:.2f})"
    if log.options is not None and (share := _explained(_given(log, folds)[0], group)) >= 0.04:
        return f"the option (correlation ratio {share**0.5:.2f})"
    return None


def _share(group: Array, values: Array) -> float:
    """The squared correlation ratio: the share of the variance that lies between the groups."""
    return float(means(group, values)[group].var() / max(values.var(), 1e-300))


def _explained(group: Array, values: Array) -> float:
    """That share, or 0 if it is not significant."""
    share = _share(group, values)
    return share if chi2.sf(share * len(values), max(group.max(), 1)) < SIGNIFICANCE else 0.0
